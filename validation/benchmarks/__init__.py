"""Slow measurements of the evidence log. Each module runs with `python -m`."""
