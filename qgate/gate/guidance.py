"""What to tell the person holding the device."""

import math
from collections.abc import Sequence

import numpy as np

from device_io.recording import Channel
from qgate.gate.assessment import Guidance, NoiseKind, Reason, Sensor

ADVICE: dict[Reason, str] = {
    "no_signal": "The device heard nothing. Check that it is switched on and plugged in.",
    "non_finite": "The device sent damaged data. Check its connection and record again.",
    "dropouts": "The sound kept cutting out. Check the cable or wireless link and record again.",
    "clipping": "The sound was too loud for the device. Press more gently or turn its volume down.",
    "mains_hum": "Electrical hum drowned the heart. Move away from chargers and power cables.",
    "too_few_cycles": "Too few heartbeats were recorded. Record for longer: 15 seconds is enough.",
    "unsegmentable": (
        "No clear heartbeat was heard. Hold the device flat on the chest, keep still and do not "
        "talk."
    ),
    "low_snr": "The sound was too faint. Press more firmly and keep the room quiet.",
    "witness_missing": "No ECG or pulse signal was found. Attach its sensor and record again.",
    "witness_noisy": (
        "The ECG or pulse signal was unclear. Check that its sensor touches the skin, and keep "
        "still."
    ),
    "sounds_swapped": (
        "The two heart sounds could not be told apart. Move the device a little and record again."
    ),
    "witness_disagrees": (
        "The sound did not keep time with the ECG or pulse. Check that both are on the same "
        "person, keep still and record again."
    ),
    "low_timing_snr": (
        "The sound was too faint to be timed. Press more firmly and keep the room quiet."
    ),
    "background_noise": (
        "Other sounds covered the heart. Get the room quiet: ask people not to talk, and turn off "
        "fans and machines."
    ),
    "one_sound": (
        "Only one sound came through in each beat. Move the device up, nearer the breastbone, and "
        "record again."
    ),
    "low_quality": "The recording was not clear enough. Press firmly and keep the room quiet.",
}
DIRECTIONS = (
    "towards the patient's left",
    "up and towards the patient's left",
    "up, towards the head",
    "up and towards the patient's right",
    "towards the patient's right",
    "down and towards the patient's right",
    "down, towards the feet",
    "down and towards the patient's left",
)
SENTENCES: dict[str, str] = {
    **{str(reason): advice for reason, advice in ADVICE.items()},
    "good": "Good recording. This says nothing about the health of the heart.",
    "no_contact": "No clear heartbeat was heard. Press the device more firmly on the chest.",
    "keep_quiet": "Keep the room quiet.",
    "keep_still": "Keep the device and any clothing still.",
    "right_place": "Check that the device is in the right place.",
    "move": "Move the device a little {direction}.",
    "check_sensor": "Check sensor {last}.",
    "check_sensors": "Check sensors {others} and {last}.",
    "check_device": "Check the device: {count} sensors are faulty.",
    "listening": "Listening. Hold the device flat on the chest and keep still.",
    "going_well": "The heart is coming through. Keep the device still.",
}
"""Every sentence that guidance can hold, by its stable code."""
_FEWEST_FOR_A_DIRECTION = 3
_CENTRED = 0.1
"""No move is advised while the sound is centred within this share of the device's radius."""
_ENOUGH_TO_STEER = 0.25
_NAMED_AT_MOST = 4


def guide(
    reasons: Sequence[Reason],
    sensors: Sequence[Sensor],
    channels: Sequence[Channel],
    noise: NoiseKind | None = None,
    *,
    if_none: str = "good",
) -> Guidance:
    """Give the remedy for a fail, which way to move, and which sensors to check."""
    degrees = _direction_deg(sensors, channels)
    direction = None if degrees is None else DIRECTIONS[round(degrees / 45) % len(DIRECTIONS)]
    if reasons and noise:
        codes = _remedy_by_noise(reasons, noise, can_steer=bool(direction))
    else:
        codes = _remedy_by_reasons(reasons, sensors, can_steer=bool(direction)) or [if_none]
    faulty = [sensor.name for sensor in sensors if set(sensor.faults) - {"not_heart_sound"}]
    if 0 < len(faulty) < len(sensors):
        named = "check_sensor" if len(faulty) == 1 else "check_sensors"
        codes.append(named if len(faulty) <= _NAMED_AT_MOST else "check_device")
    values = {"others": ", ".join(faulty[:-1]), "last": "".join(faulty[-1:]), "count": len(faulty)}
    message = " ".join(SENTENCES[code].format(direction=direction, **values) for code in codes)
    return Guidance(message=message, direction=direction, direction_deg=degrees, codes=tuple(codes))


def _remedy_by_noise(reasons: Sequence[Reason], noise: NoiseKind, *, can_steer: bool) -> list[str]:
    """Rubbing, voices, hum and faintness all miss the same criteria, so the noise picks the remedy.

    Rubbing cannot be told from voices, nor a faint heart from one under a steady machine.
    """
    # Recording for longer would not help a take that is also drowned.
    drowned = reasons[0] == "too_few_cycles" and "background_noise" in reasons
    reason = reasons[1] if drowned else reasons[0]
    if reason not in {"unsegmentable", "low_snr", "background_noise"}:
        return [reason]
    if noise == "hum":
        return ["mains_hum"]
    if noise == "unsteady":
        return (
            [reason, "keep_quiet"]
            if reason == "unsegmentable"
            else ["background_noise", "keep_still"]
        )
    first = ["no_contact", "keep_quiet"] if reason == "unsegmentable" else [reason]
    return [*first, "move" if can_steer else "right_place"]


def _remedy_by_reasons(
    reasons: Sequence[Reason], sensors: Sequence[Sensor], *, can_steer: bool
) -> list[str]:
    """The remedy where the kind of noise was not measured, as under policies before version 3."""
    codes: list[str] = [*reasons[:1]]
    if tuple(reasons) == ("unsegmentable", "low_snr"):
        # Nothing loud got in the way, so the remedy is contact rather than stillness.
        codes = ["no_contact"]
    if {"unsegmentable", "no_contact"} & set(codes) and any(s.background for s in sensors):
        codes.append("keep_quiet")  # A loud room can hide the beat that it would be judged by.
    if can_steer and {"low_snr", "low_timing_snr", "background_noise"} & set(reasons):
        codes.append("move")
    return codes


def _likely_a_heart(sensor: Sensor) -> bool:
    """Whether the sensor is enough like a heart to steer by, even if too faint to be eligible."""
    return sensor.validity is not None and sensor.validity.score >= _ENOUGH_TO_STEER


def _steering_db(sensor: Sensor) -> float | None:
    """The SNR by which a sensor pulls the direction, or None if it is faulty.

    A withheld SNR is used too, because in a faint take the nearest sensor is often not quite valid.
    """
    if sensor.faults == ("not_heart_sound",) and sensor.validity and _likely_a_heart(sensor):
        return sensor.validity.snr_db
    return None if sensor.faults else sensor.snr_db


def _direction_deg(sensors: Sequence[Sensor], channels: Sequence[Channel]) -> float | None:
    """The angle from the middle of the working sensors to those that hear the heart best."""
    working = [
        (*channel.position_mm, snr_db)
        for sensor, channel in zip(sensors, channels, strict=True)
        if channel.position_mm is not None and (snr_db := _steering_db(sensor)) is not None
    ]
    if len(working) < _FEWEST_FOR_A_DIRECTION or not any(map(_likely_a_heart, sensors)):
        return None
    table = np.array(working)
    offsets_mm = table[:, :2] - table[:, :2].mean(axis=0)
    x_mm, y_mm = np.average(offsets_mm, axis=0, weights=10 ** (table[:, 2] / 10))
    if math.hypot(x_mm, y_mm) <= _CENTRED * np.hypot(*offsets_mm.T).max():
        return None
    return round(math.degrees(math.atan2(y_mm, x_mm))) % 360
