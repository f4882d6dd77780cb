"""Studies of live guidance."""
