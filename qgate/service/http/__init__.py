"""What travels over HTTP: request bodies, records, error responses and certificates."""
