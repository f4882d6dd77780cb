"""What is measured beside the gate: witnesses, time intervals, maps and the sensor bench.

Pure, like the gate. SciPy's filters are slow to import, so nothing is imported here.
"""
