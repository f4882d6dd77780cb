"""Conformance vectors: simulated takes, with the expected values after each step of the method."""
