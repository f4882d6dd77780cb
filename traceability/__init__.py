"""Requirements and hazards, and the gate that holds them against the test results."""
