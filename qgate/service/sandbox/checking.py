"""The daemon's checks on a worker's answer, which need no analysis of the samples."""

from typing import get_args

from device_io.profiles import Profile
from device_io.recording import Recording
from qgate.gate.assessment import Assessment, WitnessRole
from qgate.gate.criteria import all_met, criteria_of
from qgate.gate.model import Thresholds
from qgate.gate.policy import Policy
from qgate.service.sandbox.process import invalid_reply

_ROUNDING_S = 0.05


def check_origin(recording: Recording, sent_sha256: str, profile: Profile | None) -> None:
    origin = recording.origin
    if origin.kind != "file" or origin.device is not None:
        raise invalid_reply("it claims that a file came from a device")
    if origin.file_sha256 != (sent_sha256,):
        raise invalid_reply("it names another file than was sent")
    if origin.profile != (profile.stamp if profile else None):
        raise invalid_reply("it names another device profile")
    roles = [channel.role for channel in recording.channels]
    if (reading := origin.reading) and (
        (reading.rate_hz, reading.frames) != (recording.rate_hz, len(recording.samples))
        or [signal.role for signal in reading.signals] != roles
    ):
        raise invalid_reply("its account of the file does not fit the samples")


def check_assessment(
    assessment: Assessment, recording: Recording, policy: Policy, thresholds: Thresholds
) -> None:
    """Refuse an assessment that does not fit the recording, or a pass that misses a criterion."""
    hearts = [channel.name for channel in recording.channels if channel.role == "pcg"]
    if [sensor.name for sensor in assessment.sensors] != hearts:
        raise invalid_reply("it is about other sensors")
    references = {(c.role, c.name) for c in recording.channels if c.role in get_args(WitnessRole)}
    reported = {
        (w.role, w.channel) for w in assessment.witnesses if w.channel or w.status != "missing"
    }
    if reported != references:
        raise invalid_reply("it is about other reference signals")
    eligible = [sensor.name for sensor in assessment.sensors if sensor.eligible]
    if assessment.selected_sensor not in (None, *eligible):
        raise invalid_reply("it selects a sensor that is not eligible")
    window_s = assessment.window_s
    if window_s and not 0 <= window_s[0] < window_s[1] <= recording.duration_s + _ROUNDING_S:
        raise invalid_reply("its window is outside the recording")
    if assessment.verdict == "fail":
        return
    if assessment.reasons or assessment.selected_sensor is None or window_s is None:
        raise invalid_reply("its pass has a reason to fail, or lacks a sensor or a window")
    if not all_met(criteria_of(assessment, policy, thresholds)):
        raise invalid_reply("it passes what the policy does not")
