"""Signals in: recordings, device profiles, file readers, drivers and a simulator."""
