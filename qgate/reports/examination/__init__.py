"""The report on one examination."""
