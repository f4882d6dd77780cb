"""Benchmarks: how fast the gate is, and what that means for a clinic and for an archive."""
