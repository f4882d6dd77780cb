"""Policies and models: finding them on disk and checking them before the gate sees them."""
