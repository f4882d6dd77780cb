"""What is said during a take, and how much of the take it is said of."""

from typing import Literal

from device_io.frozen import Frozen
from device_io.recording import Recording
from qgate.gate.assessment import Band, Fault, Guidance
from qgate.gate.policy import Policy

LOOK_EVERY_S = 0.4
"""Short of half a second, so that a late look still makes two updates a second."""


class LiveSensor(Frozen):
    name: str
    band: Band | None
    """Null while it is too early to say."""
    snr_db: float | None
    faults: tuple[Fault, ...]


class LiveUpdate(Frozen):
    """Provisional figures from the last seconds of a take. They are never signed."""

    provisional: Literal[True] = True
    elapsed_s: float
    sensors: tuple[LiveSensor, ...]
    best_sensor: str | None
    cycles: int
    """Whole heart cycles heard since the take began."""
    cycles_needed: int
    beats_s: tuple[float, ...]
    """When each of those cycles began."""
    heart_rate_bpm: float | None
    guidance: Guidance
    would_pass: bool
    """The gate passes the last seconds, taken by themselves."""
    passing_since_s: float | None
    """Every look from this time on would have passed."""
    may_end: bool
    """It has passed for long enough that a protocol may end the take now."""


def first_frame(take: Recording, previous: LiveUpdate | None, policy: Policy) -> int:
    """Where the next look starts: one window back, or further for a slow heart."""
    span_s = policy.window.length_s
    if previous and previous.heart_rate_bpm:
        # A cycle is cut short at each end.
        needed_s = (policy.window.min_cycles + 2) * 60 / previous.heart_rate_bpm
        span_s = min(max(span_s, round(needed_s)), policy.window.longest_s)
    return max(len(take.samples) - round(span_s * take.rate_hz), 0)
