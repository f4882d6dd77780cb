"""Stand-ins for hardware, each on the far side of the wire from a real client library."""
