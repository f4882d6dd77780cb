"""Checks the segmentation against a reference signal: an ECG or a pulse wave.

Neither can mistake S1 for S2. Records and policies call a reference signal a `witness`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from device_io.recording import Channel, Recording, Samples
from qgate.analysis import ecg, pulse
from qgate.analysis.beats import Beats, Times, first_after, last_before
from qgate.analysis.tracks import RATE_HZ, track
from qgate.gate.assessment import Assessment, Witness, WitnessRole, WitnessStatus
from qgate.gate.policy import WitnessRules

_PULSE_TOLERANCE_S = 0.02
_FRAME_S = 0.02
"""The start of a section is known no better, so this is allowed on top of any tolerance."""
_S1_BEFORE_PULSE_S = (0.02, 0.5)
_STEADY_S = 0.05
"""A heart's own S1 keeps this close to its usual delay after R. Another's drifts."""
_LONGEST_SILENCE_S = 3
_FEWEST_PEAKS = 3
_EARLY_S = 0.1
"""A beat's R peak may come this long before its S1 is heard to start."""
_DETECTORS = {"ecg": (ecg.r_peaks, ecg.is_clear), "ppg": (pulse.pulse_peaks, pulse.is_clear)}


@dataclass(frozen=True)
class _Match:
    """Beat by beat."""

    agrees: NDArray[np.bool_]
    s1: NDArray[np.bool_]
    s2: NDArray[np.bool_] | None = None
    s2_to_peak_s: float | None = None


def check_references(
    recording: Recording,
    assessment: Assessment,
    rules: WitnessRules,
    polarity: pulse.PolarityRule = pulse.is_inverted,
) -> Iterator[Witness]:
    for role in get_args(WitnessRole):
        columns = [n for n, channel in enumerate(recording.channels) if channel.role == role]
        if not columns and role in rules.required:
            yield Witness(role=role, channel=None, status="missing")
        for column in columns:
            yield _check(role, recording, column, assessment, rules, polarity)


def r_before_s1(beats: Beats, peaks_s: Times, rules: WitnessRules) -> Times:
    """For each beat, the R peak that its S1 is the first sound to follow, or NaN."""
    s1_s, s2_s = beats.s1_s.mean(axis=1), beats.s2_s.mean(axis=1)
    r_s = last_before(peaks_s, s1_s)
    return np.where(
        (s1_s - r_s <= rules.r_to_s1_max_s) & (last_before(s2_s, s1_s) < r_s), r_s, np.nan
    )


def _check(
    role: WitnessRole,
    recording: Recording,
    column: int,
    assessment: Assessment,
    rules: WitnessRules,
    polarity: pulse.PolarityRule,
) -> Witness:
    channel, samples = recording.channels[column], recording.samples[:, column]
    result = partial(Witness, role=role, channel=channel.name)
    start_s, end_s = window_s = assessment.window_s or (0, recording.duration_s)
    in_window = samples[round(start_s * recording.rate_hz) : round(end_s * recording.rate_hz)]
    if end_s - start_s < 1 or _is_blank(in_window):
        return result(status="missing")

    find_peaks, is_clear = _DETECTORS[role]
    lead = track(samples, recording.rate_hz)
    if role == "ppg":
        inverted = polarity(lead)
        lead, result = -lead if inverted else lead, partial(result, inverted=inverted)
    peaks = find_peaks(lead)
    peaks_s = peaks / RATE_HZ
    inside = (peaks_s >= start_s) & (peaks_s <= end_s)
    silence_s = np.diff([start_s, *peaks_s[inside], end_s]).max()
    unbroken = inside.sum() >= _FEWEST_PEAKS and silence_s <= _LONGEST_SILENCE_S
    present = np.isfinite(in_window).mean() >= rules.min_agreement
    if not (present and unbroken and is_clear(lead, peaks[inside])):
        return result(status="noisy")

    rate_bpm = round(float(60 / np.diff(peaks_s[inside]).mean()), 1)
    result = partial(result, rate_bpm=rate_bpm, peaks_s=tuple(peaks_s.tolist()))
    beats = Beats.of(assessment.segments).within(window_s)
    if assessment.selected_sensor is None or len(beats) < 2:
        return result(status="unchecked")

    rule = _rule_for(channel, peaks_s, rules)
    match, swapped = rule(beats), beats.swapped()
    agreement = _agreement(match, beats, peaks_s)
    status: WitnessStatus = "disagrees"
    if agreement >= rules.min_agreement:
        status = "agrees"
    elif _agreement(rule(swapped), swapped, peaks_s) >= rules.min_agreement:
        status = "swapped"
    return result(
        status=status,
        agreement=agreement,
        s1_share=round(float(match.s1.mean()), 3),
        s2_share=None if match.s2 is None else round(float(match.s2.mean()), 3),
        s2_to_peak_s=match.s2_to_peak_s,
    )


def _is_blank(samples: Samples) -> bool:
    known = samples[np.isfinite(samples)]
    return not len(known) or bool(known.min() == known.max())


def _rule_for(channel: Channel, peaks_s: Times, rules: WitnessRules) -> Callable[[Beats], _Match]:
    if channel.role == "ecg":
        return lambda beats: _ecg_rule(beats, peaks_s, rules)
    return lambda beats: _pulse_rule(beats, peaks_s, channel.tolerance_s or _PULSE_TOLERANCE_S)


def _ecg_rule(beats: Beats, peaks_s: Times, rules: WitnessRules) -> _Match:
    """S1 follows an R peak, by much the same delay each time."""
    delays_s = beats.s1_s.mean(axis=1) - r_before_s1(beats, peaks_s, rules)
    follows = np.isfinite(delays_s)
    usual_s = np.median(delays_s[follows]) if follows.any() else 0
    return _Match(agrees=np.abs(delays_s - usual_s) <= _STEADY_S, s1=follows)


def _pulse_rule(beats: Beats, peaks_s: Times, tolerance_s: float) -> _Match:
    """S1 starts 500 to 20 ms before a pulse peak, and S2 starts at that peak."""
    s1_s, s2_s = beats.s1_s[:, 0], beats.s2_s[:, 0]
    soonest_s, latest_s = _S1_BEFORE_PULSE_S
    s1 = (first_after(peaks_s, s1_s + soonest_s) - s1_s).round(3) <= latest_s
    before_s, after_s = last_before(peaks_s, s2_s) - s2_s, first_after(peaks_s, s2_s) - s2_s
    offsets_s = np.where(after_s < -before_s, after_s, before_s).round(3)
    s2 = np.abs(offsets_s) <= round(tolerance_s + _FRAME_S, 3)
    return _Match(s1 & s2, s1, s2, round(float(np.median(offsets_s)), 3))


def _agreement(match: _Match, beats: Beats, peaks_s: Times) -> float:
    """Beats that only the reference has count against it too, or half its rate would agree."""
    span_s = np.array([beats.edges_s[0, 0], beats.edges_s[-1, -1]]) - _EARLY_S
    in_reference = np.ptp(peaks_s.searchsorted(span_s))
    return round(float(match.agrees.sum() / max(len(beats), in_reference)), 3)
