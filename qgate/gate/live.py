"""Live guidance: provisional updates from the last seconds of a take that is still running."""

from typing import Literal

from device_io.frozen import Frozen, omitted_if_none
from device_io.recording import Recording
from qgate.gate.assessment import Assessment, Background, Band, Fault, Guidance, Reason, Sensor
from qgate.gate.guidance import guide
from qgate.gate.policy import Policy

LOOK_EVERY_S = 0.4
"""The time between looks. It is under 0.5 s, so that a late one still makes two a second."""


class LiveSensor(Frozen):
    """How well one sensor hears in the last seconds."""

    name: str
    """The channel's name."""
    band: Band | None
    """Null while it is too early to say."""
    snr_db: float | None
    """Null while it is too early to say, or if no heart sound was measured."""
    faults: tuple[Fault, ...]
    """What is wrong with its signal. Empty if nothing is."""
    background: Background | None = omitted_if_none()
    """How far the heart stands clear of other sound. Absent if that is not known yet."""


class LiveUpdate(Frozen):
    """Provisional figures from the last seconds of a take. They are never signed."""

    provisional: Literal[True] = True
    """Always true: this is no verdict."""
    elapsed_s: float
    """How much of the take had come when these figures were taken."""
    sensors: tuple[LiveSensor, ...]
    """One for each heart-sound channel."""
    best_sensor: str | None
    """The sensor that would be selected now, if any."""
    cycles: int
    """Whole heart cycles heard since the take began."""
    cycles_needed: int
    """The policy's `min_cycles`."""
    beats_s: tuple[float, ...]
    """When each of those cycles began."""
    heart_rate_bpm: float | None
    """In the last seconds. Null while no sensor would be selected."""
    guidance: Guidance
    """What the operator should do now."""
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


HOLD_S = 1.0
"""How long looks must keep passing before a take may end, since noise may pass a single look."""
_PATIENCE_S = 4.5
"""How long to wait before saying that no heart is heard, since a slow heart needs this long."""
_SEAM_S = 1.0
"""Beats this near the start of a look are kept from earlier looks, which had more context."""
_SAME_BEAT_S = 0.2
_PLAIN_AT_ONCE: set[Reason] = {"no_signal", "non_finite", "dropouts", "clipping", "mains_hum"}


def look(
    recent: Recording,
    found: Assessment,
    start_s: float,
    previous: LiveUpdate | None,
    policy: Policy,
) -> LiveUpdate:
    """`recent` is the take from its `first_frame`, at `start_s`, and `found` the verdict on it."""
    elapsed_s = round(start_s + recent.duration_s, 3)
    too_early = elapsed_s < _PATIENCE_S and found.selected_sensor is None
    beats_s = _beats_s(found, start_s, previous.beats_s if previous else ())
    since_s = None
    if found.verdict == "pass":
        since_s = (previous and previous.passing_since_s) or elapsed_s
    return LiveUpdate(
        elapsed_s=elapsed_s,
        sensors=tuple(_sensor(sensor, too_early) for sensor in found.sensors),
        best_sensor=found.selected_sensor,
        cycles=len(beats_s),
        cycles_needed=policy.window.min_cycles,
        beats_s=beats_s,
        heart_rate_bpm=found.heart_rate_bpm,
        guidance=_guidance(found, recent, too_early),
        would_pass=since_s is not None,
        passing_since_s=since_s,
        may_end=since_s is not None and elapsed_s - since_s >= HOLD_S,
    )


def _sensor(sensor: Sensor, too_early: bool) -> LiveSensor:
    if not too_early:
        return LiveSensor(**{name: getattr(sensor, name) for name in LiveSensor.model_fields})
    # A dead or clipping sensor is plain from the first moment.
    faults = tuple(fault for fault in sensor.faults if fault != "not_heart_sound")
    return LiveSensor(name=sensor.name, band="poor" if faults else None, snr_db=None, faults=faults)


def _beats_s(found: Assessment, start_s: float, earlier_s: tuple[float, ...]) -> tuple[float, ...]:
    """Add this look's beats to the earlier ones. With no sensor selected they may be noise."""
    if found.selected_sensor is None:
        return earlier_s
    kept_s = [at_s for at_s in earlier_s if start_s and at_s < start_s + _SEAM_S]
    whole = found.segments[1:-1]
    onsets_s = [round(start_s + at_s, 2) for at_s, _, state in whole if state == "s1"]
    return (*kept_s, *(at_s for at_s in onsets_s if not kept_s or at_s > kept_s[-1] + _SAME_BEAT_S))


def _guidance(found: Assessment, recent: Recording, too_early: bool) -> Guidance:
    """The gate's own advice, except that a running take cannot be too short."""
    reasons = [reason for reason in found.reasons if reason != "too_few_cycles"]
    hearts = [channel for channel in recent.channels if channel.role == "pcg"]
    hummed = sum("mains_hum" in sensor.faults for sensor in found.sensors)
    if not found.selected_sensor and hummed and 2 * hummed >= len(found.sensors):
        reasons.insert(0, "mains_hum")  # Hum hides the beats, and the gate may name only that.
    if too_early and _PLAIN_AT_ONCE.isdisjoint(reasons):
        listening = guide((), found.sensors, hearts, if_none="listening")
        return listening.model_copy(update={"direction": None, "direction_deg": None})
    if not reasons and not found.selected_sensor:
        reasons = ["unsegmentable"]
    return guide(reasons, found.sensors, hearts, found.noise_kind, if_none="going_well")
