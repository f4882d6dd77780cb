"""What the API says of the log's entries."""
