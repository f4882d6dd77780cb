"""A synthetic chest, noise and faults, with known truth."""

from device_io.simulator.heart import Heart
from device_io.simulator.scene import Scene, Take, simulate

__all__ = ["Heart", "Scene", "Take", "simulate"]
