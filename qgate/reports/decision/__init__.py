"""The report on one decision."""
