"""Makes the conformance vectors that qgate ships: `make vectors`."""
