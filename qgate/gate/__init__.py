"""The decision. Pure: no clock, file, network, key or log."""
