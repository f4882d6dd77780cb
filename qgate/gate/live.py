"""A look at a take that is still running: the gate itself, on the last seconds."""

from device_io.recording import Recording
from qgate.gate.decision import decide
from qgate.gate.live_update import LiveSensor, LiveUpdate
from qgate.gate.model import Model
from qgate.gate.policy import Policy

_HOLD_S = 1.0


def look(
    recent: Recording, start_s: float, previous: LiveUpdate | None, policy: Policy, model: Model
) -> LiveUpdate:
    """`recent` is the take from `first_frame` on, which lies `start_s` into it."""
    found = decide(recent, policy, model)
    elapsed_s = round(start_s + recent.duration_s, 3)
    since_s = None
    if found.verdict == "pass":
        since_s = (previous.passing_since_s if previous else None) or elapsed_s
    beats = [round(start_s + s, 2) for s, _, state in found.segments[1:-4] if state == "s1"]
    return LiveUpdate(
        elapsed_s=elapsed_s,
        sensors=tuple(
            LiveSensor(name=s.name, band=s.band, snr_db=s.snr_db, faults=s.faults)
            for s in found.sensors
        ),
        best_sensor=found.selected_sensor,
        cycles=len(beats),
        cycles_needed=policy.window.min_cycles,
        beats_s=tuple(beats),
        heart_rate_bpm=found.heart_rate_bpm,
        guidance=found.guidance,
        would_pass=since_s is not None,
        passing_since_s=since_s,
        may_end=since_s is not None and elapsed_s - since_s >= _HOLD_S,
    )
