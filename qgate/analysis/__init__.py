"""What can turn the gate's pass into a fail: reference signals and time intervals.

Pure, like the gate. SciPy's filters are slow to import, so nothing is imported here.
"""
