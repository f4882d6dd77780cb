"""Checking entries, logs and bundles, and replaying decisions. Nothing here signs or writes."""
