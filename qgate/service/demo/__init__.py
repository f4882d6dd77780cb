"""What `qgate demo` adds to the daemon. `qgate serve` imports none of it."""
