"""Measuring the gate on a set of recordings, and judging the figures against criteria."""
