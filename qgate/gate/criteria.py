"""The pass rule: one list of criteria, and a take passes only if it meets them all.

The verdict, its reasons, the daemon's check of a worker, the report's table and the what-if
figures all come from this list, so a new criterion is added here and nowhere else.
"""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from qgate.gate.assessment import (
    Assessment,
    Background,
    Fault,
    Reason,
    Sensor,
    Timing,
    Validity,
    Witness,
    WitnessRole,
    WitnessStatus,
    best_candidate,
)
from qgate.gate.model import LoneSound, Part, Thresholds
from qgate.gate.policy import Policy, TimingRules

FAULT_REASONS: dict[Fault, Reason] = {
    "non_finite": "non_finite",
    "flat": "no_signal",
    "dropouts": "dropouts",
    "clipping": "clipping",
    "mains_hum": "mains_hum",
}
_PARTS: dict[Part, tuple[str, str]] = {
    "presence": ("Heart sound present", "The network's mean probability"),
    "agreement": ("Fits the segmentation", "As this sensor alone hears it"),
    "weaker_sound_db": ("Both sounds heard", "The SNR of the weaker of S1 and S2"),
    "clockwork": ("Unlike a clock", "The share of the sound that repeats exactly"),
}
_REFERENCE_NAMES: dict[WitnessRole, str] = {"ecg": "ECG", "ppg": "Pulse"}
_CONTRADICTIONS: dict[WitnessStatus, Reason] = {
    "swapped": "sounds_swapped",
    "disagrees": "witness_disagrees",
}
_HINT_OF_A_HEART, _TOO_SHORT_TO_TELL_S = 0.5, 2.5
_NOT_MERE_TAPS = 0.25
_COMPARISONS = {"≥": operator.ge, "≤": operator.le, ">": operator.gt}


class Criterion(NamedTuple):
    """One condition of a pass, applied to one take."""

    name: str
    meaning: str
    value: float | str | None
    comparison: Literal["≥", "≤", ">", ""]
    threshold: float | str | None
    unit: str
    met: bool | None
    """None if it was not measured, which is never enough for a pass."""
    reasons: tuple[Reason, ...]
    """The reason codes that it gives when it is not met."""
    of_eligibility: bool = False
    """Whether a sensor must meet it even to be selected."""


@dataclass(frozen=True)
class WindowFigures:
    """What was measured of one sensor in one window. They are rounded before they are compared."""

    faults: tuple[Fault, ...]
    cycles: int | None
    snr_db: float | None
    validity: Validity | None
    background: Background | None = None
    quality: float | None = None
    may_be_too_short: bool = False


def window_criteria(
    figures: WindowFigures, policy: Policy, thresholds: Thresholds | None
) -> list[Criterion]:
    """The criteria for one sensor in one window, with the likeliest root cause first.

    `thresholds` is None for a record whose model is not installed.
    """
    validity = _validity(figures.validity, thresholds)
    # Cycles and background mean nothing if noise was segmented, so they are then left unmeasured.
    # A short take keeps its count of cycles, since it may have failed only for being short.
    is_heart = not any(each.met is False for each in validity)
    cycles = figures.cycles if is_heart or figures.may_be_too_short else None
    return [
        _undamaged(figures.faults),
        _compare(
            ("Heartbeats", "Complete cycles in the window"),
            (cycles, "≥", policy.window.min_cycles),
            "too_few_cycles",
        ),
        *validity,
        *_clarity(figures.snr_db, figures.background if is_heart else None, policy),
        *_quality(figures.quality if is_heart and not figures.faults else None, policy),
    ]


def may_be_too_short(duration_s: float, presence: float, policy: Policy) -> bool:
    """Whether to blame a take's length, even though no valid heartbeat was found in it.

    Policies before version 3 always do so for a short take. Later ones need a hint of a heart.
    """
    hinted = presence >= _HINT_OF_A_HEART or duration_s < _TOO_SHORT_TO_TELL_S
    return duration_s < policy.window.length_s and (hinted or not policy.learned_background)


def take_criteria(assessment: Assessment, policy: Policy) -> list[Criterion]:
    """The criteria that a policy adds for the whole take: reference signals, and timing."""
    return [
        *(_reference(role, assessment.witnesses, policy) for role in policy.witnesses.required),
        *(_timing(assessment.timing, policy.timing) if policy.timing else ()),
    ]


def all_met(criteria: Iterable[Criterion]) -> bool:
    return all(criterion.met for criterion in criteria)


def reasons_for(criteria: Sequence[Criterion]) -> tuple[Reason, ...]:
    """List the reasons of the criteria that were missed, or else of those left unmeasured.

    A miss usually prevents other measurements, and naming those too would hide the cause.
    """
    missed = [each for each in criteria if each.met is False]
    missed = missed or [each for each in criteria if each.met is None]
    return tuple(dict.fromkeys(reason for each in missed for reason in each.reasons))


def criteria_of(
    assessment: Assessment, policy: Policy, thresholds: Thresholds | None
) -> list[Criterion]:
    """Every criterion, applied again to the figures that a finished assessment holds."""
    figures = _recorded_figures(assessment, best_candidate(assessment))
    criteria = window_criteria(figures, policy, thresholds) + take_criteria(assessment, policy)
    # A failed take does not keep every figure, but its reasons still say what it missed.
    unexplained = set(assessment.reasons).difference(
        *(each.reasons for each in criteria if each.met is False)
    )
    for number, criterion in enumerate(criteria):
        if criterion.met is None and unexplained.intersection(criterion.reasons):
            unexplained.difference_update(criterion.reasons)
            criteria[number] = criterion._replace(met=False)
    return criteria


def highest_passing_db(assessment: Assessment, policy: Policy, sensor: str | None = None) -> float:
    """The highest SNR threshold at which the take would pass, or minus infinity if at none.

    It is by the selected sensor, or by another as if that were the only one.
    """
    name = sensor or assessment.selected_sensor
    found = next((each for each in assessment.sensors if each.name == name), None)
    if found is None or not found.eligible:
        return -math.inf
    figures = _recorded_figures(assessment, found)
    criteria = window_criteria(figures, policy, None) + take_criteria(assessment, policy)
    if any(each.met is False and each.reasons != ("low_snr",) for each in criteria):
        return -math.inf
    snr_db = -math.inf if figures.snr_db is None else figures.snr_db
    return max(snr_db, _margin_as_snr_db(figures.background, policy))


def _recorded_figures(assessment: Assessment, sensor: Sensor | None) -> WindowFigures:
    """Rebuild a sensor's figures from an assessment.

    The faults come from the reasons, because the sensor lists those outside its window too.
    """
    faults = tuple(fault for fault, why in FAULT_REASONS.items() if why in assessment.reasons)
    if sensor is None:
        return WindowFigures(faults, cycles=None, snr_db=None, validity=None)
    is_selected = sensor.name == assessment.selected_sensor
    return WindowFigures(
        faults,
        cycles=assessment.cycles if assessment.selected_sensor else None,
        snr_db=assessment.snr_db if is_selected else sensor.snr_db,
        validity=sensor.validity,
        background=sensor.background,
        quality=assessment.quality_score if is_selected else None,
    )


def _undamaged(faults: tuple[Fault, ...]) -> Criterion:
    return Criterion(
        "Undamaged signal",
        "No flat line, dropout, clipping or hum",
        ", ".join(faults).replace("_", " ").capitalize() or "No fault",
        "",
        "No fault",
        "",
        met=not faults,
        reasons=tuple(FAULT_REASONS[fault] for fault in faults),
        of_eligibility=True,
    )


def _validity(validity: Validity | None, thresholds: Thresholds | None) -> list[Criterion]:
    least = thresholds.min_validity if thresholds else None
    criteria = [
        _compare(
            ("Likeness to a heart", "The network's and the rhythm's evidence, joined"),
            (validity.score if validity else None, "≥", least),
            "unsegmentable",
            of_eligibility=True,
        )
    ]
    if validity and thresholds:
        criteria += _bounds(validity, thresholds)
        if thresholds.lone_sound:
            return _with_lone_sound(criteria, validity, thresholds.lone_sound)
    return criteria


def _bounds(validity: Validity, thresholds: Thresholds) -> Iterator[Criterion]:
    for comparison, bounds in (("≥", thresholds.floors), ("≤", thresholds.ceilings)):
        for part, bound in bounds.items():
            yield _compare(
                _PARTS.get(part, (part, "")),
                (getattr(validity, part), "≥" if comparison == "≥" else "≤", bound),
                "unsegmentable",
                unit="dB" if part.endswith("_db") else "",
                of_eligibility=True,
            )
    if thresholds.backing_weight:
        yield _compare(
            ("Backed by its neighbours", "The likeness, lowered if few sensors hear these beats"),
            (validity.backed_score, "≥", thresholds.min_validity),
            "unsegmentable",
            of_eligibility=True,
        )


def _with_lone_sound(
    criteria: list[Criterion], validity: Validity, rules: LoneSound
) -> list[Criterion]:
    """Ask more of a beat with one sound, and name a clear one for what it is if it fails."""
    clear = validity.snr_db >= rules.snr_db and validity.beat_similarity >= rules.beat_similarity
    if validity.weaker_sound_db < rules.weaker_sound_db:
        surely = _compare(
            ("One sound, surely a heart's", "The network's mean probability"),
            (validity.presence, "≥", rules.min_presence),
            "one_sound" if clear else "unsegmentable",
            of_eligibility=True,
        )
        criteria = [surely, *criteria]
    uneven = rules.gap_db is not None and validity.weaker_sound_db <= validity.snr_db - rules.gap_db
    if clear and uneven and validity.presence >= _NOT_MERE_TAPS:
        return [each._replace(reasons=("one_sound", *each.reasons)) for each in criteria]
    return criteria


def _clarity(
    snr_db: float | None, background: Background | None, policy: Policy
) -> list[Criterion]:
    """Require the heart to be loud enough in its own band, and clear of other sound above it."""
    pass_db, rules = policy.snr.pass_db, policy.background
    wording = "Signal-to-noise ratio", f"From {policy.snr.low_hz:g} to {policy.snr.high_hz:g} Hz"
    if snr_db is not None and snr_db < pass_db <= _margin_as_snr_db(background, policy):
        # The published SNR counts a murmur that fills both pauses as noise, so use the margin.
        wording = "Signal-to-noise ratio", "By the margin over the background"
        snr_db = _margin_as_snr_db(background, policy)
    loud = _compare(wording, (snr_db, "≥", pass_db), "low_snr", unit="dB")
    if rules is None:
        return [loud]
    meaning = f"From {rules.low_hz:g} to {rules.high_hz:g} Hz"
    if background and background.other_sound_db is not None:
        meaning += (
            f", with other sound estimated at {background.other_sound_db:+.1f} dB over the heart"
        )
    clear = _compare(
        ("Clear of the background", meaning),
        (background.clearance_db if background else None, "≥", rules.pass_db),
        "background_noise",
        unit="dB",
    )
    unsteady = background is not None and background.unsteadiness_db >= rules.unsteady_db
    return [clear, loud] if unsteady else [loud, clear]


def _margin_as_snr_db(background: Background | None, policy: Policy) -> float:
    if background is None or policy.background is None:
        return -math.inf
    return min(background.margin_db, policy.background.margin_as_snr_db)


def _quality(score: float | None, policy: Policy) -> Iterator[Criterion]:
    if (least := policy.min_quality_score) is not None:
        wording = "Quality score", "How likely a listener is to call it usable"
        yield _compare(wording, (score, "≥", least), "low_quality")


def _reference(role: WitnessRole, witnesses: Sequence[Witness], policy: Policy) -> Criterion:
    """One signal of a required kind must agree with the sound, and none may contradict it."""
    signals = [each for each in witnesses if each.role == role]
    statuses = {each.status for each in signals}
    met: bool | None = False
    if reasons := tuple(why for status, why in _CONTRADICTIONS.items() if status in statuses):
        signals = [each for each in signals if each.status in _CONTRADICTIONS]
    elif statuses <= {"missing", "noisy"}:
        reasons = ("witness_noisy" if "noisy" in statuses else "witness_missing",)
    else:
        met, reasons = "agrees" in statuses or None, ("witness_disagrees",)
    shares = [each.agreement for each in signals if each.agreement is not None]
    return Criterion(
        f"{_REFERENCE_NAMES[role]} agrees",
        "The share of beats on which it agrees with the sound",
        min(shares) if shares else max(statuses, default="missing").capitalize(),
        "≥",
        policy.witnesses.min_agreement,
        "",
        met,
        reasons,
    )


def _timing(timing: Timing | None, rules: TimingRules) -> Iterator[Criterion]:
    for name, sound, pass_db in (
        ("S1", timing.s1 if timing else None, rules.s1_pass_db),
        ("S2", timing.s2 if timing else None, rules.s2_pass_db),
    ):
        best = f"sensor {sound.best_sensor}" if sound and sound.best_sensor else "the best sensor"
        criterion = _compare(
            (f"{name} clear enough to time", f"Its peak against the noise, on {best}"),
            (sound.snr_db if sound else None, ">", pass_db),
            "low_timing_snr",
            unit="dB",
        )
        yield criterion._replace(met=bool(criterion.met)) if sound else criterion
    yield _compare(
        ("Beats timed", "Beats in which both sounds are clear enough"),
        (timing.intervals.s1_to_s2.beats if timing and timing.intervals else None, "≥", 1),
        "low_timing_snr",
    )


def _compare(
    wording: tuple[str, str],
    test: tuple[float | None, Literal["≥", "≤", ">"], float | None],
    reason: Reason,
    *,
    unit: str = "",
    of_eligibility: bool = False,
) -> Criterion:
    value, comparison, threshold = test
    met = None if value is None or threshold is None else _COMPARISONS[comparison](value, threshold)
    return Criterion(*wording, value, comparison, threshold, unit, met, (reason,), of_eligibility)
