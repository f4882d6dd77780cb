"""Studies on real data, independent reference implementations, and benchmarks."""
