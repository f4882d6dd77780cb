"""The bytes that are signed and hashed, as docs/evidence-formats.md gives them. No I/O."""
