"""The report on an acoustic map."""
