"""The gate's assessment, with witnesses and timing added. A pass may become a fail, and no more."""

from collections.abc import Iterator

from device_io.recording import Recording
from qgate.analysis.intervals import measure_intervals
from qgate.analysis.timing import measure_timing
from qgate.analysis.witnesses import hear_witnesses
from qgate.gate.assessment import Assessment, Reason, Timing, WitnessStatus
from qgate.gate.guidance import guide
from qgate.gate.policy import Policy, TimingRules, WitnessRules

_CONTRADICTIONS: dict[WitnessStatus, Reason] = {
    "swapped": "sounds_swapped",
    "disagrees": "witness_disagrees",
}


def review(recording: Recording, assessment: Assessment, policy: Policy) -> Assessment:
    witnesses = tuple(hear_witnesses(recording, assessment, policy.witnesses))
    assessment = assessment.model_copy(update={"witnesses": witnesses})
    objections = list(_witness_objections(assessment, policy.witnesses))
    timing = None
    if policy.timing and assessment.selected_sensor:
        timing = measure_timing(recording, assessment, policy.timing, policy.snr.ceiling_db)
        if not _clear_enough(timing, policy.timing):
            objections.append("low_timing_snr")
        elif assessment.verdict == "pass" and not objections:
            intervals = measure_intervals(recording, assessment, timing, policy, policy.timing)
            timing = timing.model_copy(update={"intervals": intervals})
            # The two sounds may each be clear on the whole, and never in the same beat.
            objections += [] if intervals else ["low_timing_snr"]
    return _failed_for(objections, assessment.model_copy(update={"timing": timing}), recording)


def _witness_objections(assessment: Assessment, rules: WitnessRules) -> Iterator[Reason]:
    """Of each required kind, one witness must agree and none may contradict."""
    for role in rules.required:
        said = {witness.status for witness in assessment.witnesses if witness.role == role}
        if contradictions := [why for status, why in _CONTRADICTIONS.items() if status in said]:
            yield from contradictions
        elif said <= {"missing", "noisy"}:
            yield "witness_noisy" if "noisy" in said else "witness_missing"
        elif "agrees" not in said and assessment.verdict == "pass":
            yield "witness_disagrees"


def _clear_enough(timing: Timing, rules: TimingRules) -> bool:
    sounds = ((timing.s1, rules.s1_pass_db), (timing.s2, rules.s2_pass_db))
    return all(sound.snr_db is not None and sound.snr_db > pass_db for sound, pass_db in sounds)


def _failed_for(
    objections: list[Reason], assessment: Assessment, recording: Recording
) -> Assessment:
    if not objections:
        return assessment
    reasons = tuple(dict.fromkeys([*assessment.reasons, *objections]))
    guidance = assessment.guidance  # The gate's own reasons are the root cause, if it has any.
    if assessment.verdict == "pass":
        channels = [channel for channel in recording.channels if channel.role == "pcg"]
        guidance = guide(reasons, assessment.sensors, channels)
    changes = {"verdict": "fail", "reasons": reasons, "guidance": guidance}
    return assessment.model_copy(update=changes)
