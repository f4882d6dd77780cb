"""Mutation testing: how many small, deliberate faults the tests notice. See docs/testing.md."""
