"""Training: from the public data sets to a released model."""
