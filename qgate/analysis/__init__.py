"""What is measured beside the gate: reference signals, time intervals, maps and the bench.

Pure, like the gate. SciPy's filters are slow to import, so nothing is imported here.
"""
