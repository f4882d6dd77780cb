"""Cardiac time intervals. A sound's time is the centre of its loudest part."""

import numpy as np
from scipy import fft, signal

from device_io.recording import Recording
from qgate.analysis.beats import Beats, Times
from qgate.analysis.references import r_before_s1
from qgate.analysis.timing import Clarity, clarity
from qgate.analysis.tracks import RATE_HZ, Indices, Wave, around, band_passed
from qgate.gate.assessment import Assessment, Interval, Intervals, TimedBeat, Timing
from qgate.gate.policy import Policy, TimingRules

_SOUND_MS = 60
"""To either side of its middle."""
_SHIFT_MS = 40
"""How far from the middle of its section a sound may turn out to lie."""
_PASSES = 3
_FOCUS = 4
"""The power of the envelope that weighs each instant, so that noise and murmur weigh little."""
_WHOLE_SOUND_HZ = (20, 300)
"""The mean of many beats can afford a wider band than one, and the narrow band moves the centre."""


def measure_intervals(
    recording: Recording, assessment: Assessment, timing: Timing, policy: Policy, rules: TimingRules
) -> Intervals | None:
    """Each sound is timed on its best sensor, in the beats where both are over their thresholds."""
    beats, sensors = Beats.of(assessment.segments), {s.name: s for s in assessment.sensors}
    first, second = (
        clarity(recording, sensors[str(sound.best_sensor)], beats, rules, policy.snr.ceiling_db)
        for sound in (timing.s1, timing.s2)
    )
    clear = (first.s1_db > rules.s1_pass_db) & (second.s2_db > rules.s2_pass_db)
    if not clear.any():
        return None
    s1_s = _sound_times(first, beats.s1_s[clear])
    s2_s = _sound_times(second, beats.s2_s[clear])
    leads = [w for w in assessment.witnesses if (w.role, w.status) == ("ecg", "agrees")]
    peaks_s = np.array(leads[0].peaks_s if leads else ())
    r_s = r_before_s1(beats, peaks_s, policy.witnesses)[clear]
    return Intervals(
        r_to_s1=_summary(s1_s - r_s) if np.isfinite(r_s).any() else None,
        r_to_s2=_summary(s2_s - r_s) if np.isfinite(r_s).any() else None,
        s1_to_s2=_summary(s2_s - s1_s),
        beats=tuple(map(_timed_beat, r_s, s1_s, s2_s)),
    )


def _sound_times(sensor: Clarity, sections_s: Times) -> Times:
    """When each sound comes, to the millisecond.

    The beats are aligned with their mean, whose centre then marks the same instant in all of them.
    A peak would not do: it hops between a sound's two valves when they are about as loud.
    """
    middles = np.rint(sections_s.mean(axis=1) * RATE_HZ).astype(np.intp)
    stretches = _envelopes(sensor.filtered, middles, _SOUND_MS + _SHIFT_MS)
    shifted = np.lib.stride_tricks.sliding_window_view(stretches, 2 * _SOUND_MS + 1, axis=1)
    every, shifts = np.arange(len(middles)), np.full(len(middles), _SHIFT_MS)
    for _ in range(_PASSES):
        typical = shifted[every, shifts].mean(axis=0)
        shifts = np.einsum("bst,t->bs", shifted, typical - typical.min()).argmax(axis=1)
    aligned = middles + shifts - _SHIFT_MS
    whole = _envelopes(band_passed(sensor.raw, _WHOLE_SOUND_HZ, order=4), aligned, _SOUND_MS)
    centre = np.average(np.arange(-_SOUND_MS, _SOUND_MS + 1), weights=whole.mean(axis=0) ** _FOCUS)
    return np.asarray((aligned + round(centre)) / RATE_HZ)


def _envelopes(sound: Wave, centres: Indices, reach: int) -> Wave:
    """One row for each centre, with a peak of 1, so that no loud beat outvotes the rest."""
    analytic = signal.hilbert(sound, fft.next_fast_len(len(sound)))[: len(sound)]
    rows = np.abs(around(analytic, centres, reach))
    return np.asarray(rows / rows.max(axis=1, keepdims=True))


def _summary(by_beat_s: Times) -> Interval:
    known_s = by_beat_s[np.isfinite(by_beat_s)]
    lower_s, median_s, upper_s = np.quantile(known_s, [0.25, 0.5, 0.75]).tolist()
    return Interval(
        median_s=round(median_s, 3), iqr_s=round(upper_s - lower_s, 3), beats=len(known_s)
    )


def _timed_beat(r_s: float, s1_s: float, s2_s: float) -> TimedBeat:
    has_r_peak = np.isfinite(r_s)
    return TimedBeat(
        s1_s=round(s1_s, 3),
        r_to_s1_s=round(s1_s - r_s, 3) if has_r_peak else None,
        r_to_s2_s=round(s2_s - r_s, 3) if has_r_peak else None,
        s1_to_s2_s=round(s2_s - s1_s, 3),
    )
