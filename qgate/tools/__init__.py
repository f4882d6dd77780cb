"""What is measured beside the gate and changes no verdict: acoustic maps and the sensor bench."""
