"""The gate's assessment, with reference signals and timing added. They can only fail a pass."""

from device_io.recording import Recording
from qgate.analysis import pulse
from qgate.analysis.intervals import measure_intervals
from qgate.analysis.references import check_references
from qgate.analysis.timing import measure_timing
from qgate.gate.assessment import Assessment
from qgate.gate.criteria import all_met, reasons_for, take_criteria
from qgate.gate.guidance import guide
from qgate.gate.policy import Policy, TimingRules


def review(
    recording: Recording, assessment: Assessment, policy: Policy, *, pulse_by_slope: bool = False
) -> Assessment:
    polarity = pulse.is_inverted_by_slope if pulse_by_slope else pulse.is_inverted
    witnesses = tuple(check_references(recording, assessment, policy.witnesses, polarity))
    assessment = assessment.model_copy(update={"witnesses": witnesses})
    if policy.timing and assessment.selected_sensor:
        assessment = _with_timing(recording, assessment, policy, policy.timing)

    criteria = take_criteria(assessment, policy)
    if assessment.verdict == "fail":
        # The gate's own reasons are the root cause, so its guidance stays.
        added = reasons_for([each for each in criteria if each.met is not None])
        return assessment.model_copy(update={"reasons": assessment.reasons + added})
    if all_met(criteria):
        return assessment
    reasons = reasons_for(criteria)
    hearts = [channel for channel in recording.channels if channel.role == "pcg"]
    guidance = guide(reasons, assessment.sensors, hearts)
    return assessment.model_copy(
        update={"verdict": "fail", "reasons": reasons, "guidance": guidance}
    )


def _with_timing(
    recording: Recording, assessment: Assessment, policy: Policy, rules: TimingRules
) -> Assessment:
    """With each sound's clarity and, unless the take has failed already, the intervals."""
    timing = measure_timing(recording, assessment, rules, policy.snr.ceiling_db)
    assessment = assessment.model_copy(update={"timing": timing})
    missed = any(each.met is False for each in take_criteria(assessment, policy))
    if missed or assessment.verdict == "fail":
        return assessment
    intervals = measure_intervals(recording, assessment, timing, policy, rules)
    timing = timing.model_copy(update={"intervals": intervals})
    return assessment.model_copy(update={"timing": timing})
