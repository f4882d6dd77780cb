"""Settling a sampling rate from what a file, its user and a device profile each say."""

import math
from dataclasses import dataclass
from typing import Self

from device_io.errors import InputError

_CLOSE_ENOUGH = 1e-3
"""Formats that store a whole number of hertz round a device's true rate by less than this."""


@dataclass(frozen=True)
class Rate:
    """A rate that a file states or implies."""

    hz: float
    tolerance_hz: float = 0.0

    @classmethod
    def from_step(cls, step_s: float, error_s: float = 0.0) -> Self:
        """The roundest rate that fits: a step of 0.000977 s means 1024 Hz, not 1023.54."""
        if not 0 < step_s < math.inf:
            raise InputError("corrupt", f"the time between samples is given as {step_s:g} s")
        hz = 1 / step_s
        tolerance_hz = hz * max(error_s / step_s, 1e-7)
        roundings = (float(f"{hz:.{digits}g}") for digits in range(1, 12))
        return cls(next((r for r in roundings if abs(r - hz) <= tolerance_hz), hz), tolerance_hz)

    def admits(self, hz: float) -> bool:
        return abs(hz - self.hz) <= max(2 * self.tolerance_hz, _CLOSE_ENOUGH * self.hz)


def settle(found: Rate | None, given_hz: float | None, profile_hz: float | None) -> float:
    """The file's rate, else the user's, else the profile's. Only the user's can contradict."""
    offered_hz = profile_hz if given_hz is None else given_hz
    if found is None:
        if offered_hz is None:
            raise InputError(
                "unknown_rate",
                "the file does not state its sampling rate; pass --rate HZ, or --device NAME",
            )
        return offered_hz
    if given_hz is not None and not found.admits(given_hz):
        raise InputError(
            "contradictory_rate",
            f"the file's rate is {found.hz:g} Hz but --rate says {given_hz:g}; leave out --rate, "
            "or correct the file",
        )
    if found.tolerance_hz and offered_hz is not None and found.admits(offered_hz):
        return offered_hz
    return found.hz
