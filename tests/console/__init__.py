"""A package, so that its browser closes before any other test needs an event loop."""
