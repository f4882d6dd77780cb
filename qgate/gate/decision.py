"""Step 6: from what was measured to a verdict."""

from collections.abc import Sequence

from device_io.recording import Recording
from qgate.gate.assessment import Assessment, Fault, Reason, Sensor
from qgate.gate.conditioning import Conditioned
from qgate.gate.guidance import guide
from qgate.gate.model import Model
from qgate.gate.policy import Policy
from qgate.gate.readings import Reading
from qgate.gate.survey import Survey, survey

_REASON_FOR: dict[Fault, Reason] = {
    "non_finite": "non_finite",
    "flat": "no_signal",
    "dropouts": "dropouts",
    "clipping": "clipping",
    "mains_hum": "mains_hum",
}


def decide(recording: Recording, policy: Policy, model: Model) -> Assessment:
    """Assess a recording. A poor one is a result, never an exception."""
    found = survey(recording, policy, model)
    best = max(found.readings, key=_merit, default=None)
    selected = best if best and best.eligible else None
    sensors = _sensors(found, policy)
    reasons = _reasons(best, found.signal, sensors, policy)
    window = selected.window if selected else None
    return Assessment(
        verdict="pass" if selected and not reasons else "fail",
        reasons=reasons,
        selected_sensor=sensors[selected.sensor].name if selected else None,
        snr_db=selected.snr_db if selected else None,
        window_s=window.seconds if window else None,
        cycles=window.cycles if window else 0,
        quality_score=best.quality if best and not best.faults else 0,
        heart_rate_bpm=found.heart_rate_bpm(window) if window else None,
        segments=found.segments(),
        sensors=sensors,
        guidance=guide(reasons, sensors, found.signal.channels),
    )


def _merit(reading: Reading) -> tuple[bool, float, float, int, int]:
    """The highest eligible SNR wins, and ties go to the lower channel, then the earlier window.

    Among the rest, the one most like a heart best explains what went wrong.
    """
    likeness = 1 if reading.eligible else reading.validity.score if reading.validity else 0
    return reading.eligible, likeness, reading.snr_db, -reading.sensor, -reading.window.start


def _reasons(
    best: Reading | None, signal: Conditioned, sensors: Sequence[Sensor], policy: Policy
) -> tuple[Reason, ...]:
    """Everything that stands between the best reading and a pass, the root cause first."""
    short = signal.duration_s < policy.window.length_s
    if best is None:
        if signal.live and short:
            return ("too_few_cycles",)
        if not all(sensor.faults for sensor in sensors):
            return ("unsegmentable",)
        faults = {fault for sensor in sensors for fault in sensor.faults}
        return tuple(why for fault, why in _REASON_FOR.items() if fault in faults) or ("no_signal",)

    reasons = [_REASON_FOR[fault] for fault in best.faults]
    if best.window.cycles < policy.window.min_cycles and (best.valid or short):
        reasons.append("too_few_cycles")
    if not best.valid:
        reasons.append("unsegmentable")
    if best.snr_db < policy.snr.pass_db:
        reasons.append("low_snr")
    return tuple(reasons)


def _sensors(found: Survey, policy: Policy) -> tuple[Sensor, ...]:
    signal = found.signal
    # Sorted by merit, each sensor's best reading comes last and so stays.
    best_of = {reading.sensor: reading for reading in sorted(found.readings, key=_merit)}
    sensors = []
    for place, (channel, damage) in enumerate(zip(signal.channels, signal.damage, strict=True)):
        best = best_of.get(place)
        faults = damage.within(0, signal.duration_s, policy.faults)
        snr_db = best.snr_db if best else None
        if best:
            faults += tuple(fault for fault in best.faults if fault not in faults)
        if best and best.refuted and best.snr_db >= policy.snr.pass_db:
            # The figure would pass, but it is not a measure of heart sound: never show it as one.
            snr_db = None
            faults = faults or ("not_heart_sound",)
        sensors.append(
            Sensor(
                name=channel.name,
                snr_db=snr_db,
                band=policy.snr.band(snr_db),
                faults=faults,
                eligible=bool(best and best.eligible),
                window_s=best.window.seconds if best else None,
                validity=best.validity if best else None,
            )
        )
    return tuple(sensors)
