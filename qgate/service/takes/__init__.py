"""Takes: samples that arrive over time, with live guidance while they do."""
