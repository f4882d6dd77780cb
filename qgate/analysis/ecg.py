"""R peaks, after Pan and Tompkins (1985), with the freedom of a whole recording to look ahead."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from qgate.analysis.tracks import Indices, Wave, around, band_passed, likeness

_QRS_BAND_HZ = (8, 25)
"""Higher than their 5 to 15 Hz, which a tall T wave reaches."""
_SHAPE_BAND_HZ = (1, 40)
_QRS_MS = 100
_REFRACTORY_MS = 220
_T_WAVE_MS = 400
_LONGEST_BEAT_MS = 2000
_LEVEL_SPAN = 5
"""In longest beats. One artefact in so many does not raise the threshold."""
_THRESHOLD = 0.4
"""Of the usual QRS. The search through a gap takes half of it."""
_GAP = 1.66
"""So many usual beats with no QRS suggest that one was missed."""
_SMALLEST_R = 0.2
"""Of the S that follows it."""
_LEAST_LIKENESS = 0.8
_LEAST_CONTRAST = 2


def r_peaks(lead: Wave) -> Indices:
    """The millisecond of each R peak, whichever way up the lead is."""
    strength = _strength(lead)
    candidates = signal.find_peaks(strength, distance=_REFRACTORY_MS)[0]
    heights = strength[candidates] / _usual_height(strength, candidates)
    plausible = ~_is_t_wave(candidates, heights)
    candidates, heights = candidates[plausible], heights[plausible]
    complexes = _fill_gaps(candidates[heights > _THRESHOLD], candidates, heights)
    return _summits(lead, complexes) if len(complexes) else complexes


def is_clear(lead: Wave, peaks: Indices) -> bool:
    """Whether the beats stand out, as they do not in hum, and look alike, as not in noise."""
    strength = _strength(lead)
    between = np.quantile(strength[peaks[0] : peaks[-1]], 0.25)
    stand_out = np.median(strength[peaks]) > _LEAST_CONTRAST * between
    beats = around(band_passed(lead, _SHAPE_BAND_HZ), peaks, _REFRACTORY_MS)
    return bool(stand_out and np.median(likeness(beats)) >= _LEAST_LIKENESS)


def _strength(lead: Wave) -> Wave:
    slope = np.gradient(band_passed(lead, _QRS_BAND_HZ, order=3))
    return np.asarray(np.sqrt(ndimage.uniform_filter1d(np.square(slope), _QRS_MS).clip(0)))


def _usual_height(strength: Wave, at: Indices) -> Wave:
    """How strong the QRS is near each time, with a floor for where the lead has come off."""
    starts = np.arange(0, len(strength), _LONGEST_BEAT_MS)
    strongest = np.maximum.reduceat(strength, starts)
    usual = ndimage.median_filter(strongest, _LEVEL_SPAN, mode="mirror")
    floor = max(0.25 * np.quantile(usual, 0.75), np.finfo(float).tiny)
    return np.asarray(np.interp(at, starts + _LONGEST_BEAT_MS / 2, usual.clip(floor)))


def _is_t_wave(candidates: Indices, heights: Wave) -> NDArray[np.bool_]:
    """A T wave comes soon after a QRS, and is much less steep."""
    soon = np.diff(candidates, prepend=-_T_WAVE_MS) < _T_WAVE_MS
    return np.asarray(soon & (heights < 0.6 * np.minimum(np.roll(heights, 1), 1)))


def _fill_gaps(found: Indices, candidates: Indices, heights: Wave) -> Indices:
    while len(found) > 2:
        gaps = np.diff(found)
        missed = []
        for gap in np.flatnonzero(gaps > _GAP * np.median(gaps)):
            between = (candidates > found[gap]) & (candidates < found[gap + 1])
            best = np.argmax(heights * between)
            if between[best] and heights[best] > _THRESHOLD / 2:
                missed.append(candidates[best])
        if not missed:
            break
        found = np.union1d(found, missed)
    return found


def _summits(lead: Wave, complexes: Indices) -> Indices:
    """Align the complexes on their steepest wave, and find R once, in their unsmoothed mean."""
    reach = _QRS_MS * 3 // 4
    rows = around(band_passed(lead, _QRS_BAND_HZ), complexes, reach)
    sign = 1 if np.median(rows.max(axis=1) + rows.min(axis=1)) >= 0 else -1
    aligned = complexes - reach + (sign * rows).argmax(axis=1)
    peaks = aligned - reach + _r_wave(around(lead, aligned, reach).mean(axis=0))
    return np.asarray(peaks[(peaks >= reach) & (peaks < len(lead) - reach)])


def _r_wave(beat: Wave) -> int:
    """R comes before S: so the rise is R, even before a deeper S, unless it is as small as a Q.

    Otherwise the lead is reversed, and R is the dip.
    """
    (rise, height), (dip, depth) = _most_prominent(beat), _most_prominent(-beat)
    return rise if height >= (_SMALLEST_R if rise < dip else 1) * depth else dip


def _most_prominent(wave: Wave) -> tuple[int, float]:
    peaks, found = signal.find_peaks(wave, prominence=0)
    pairs = zip(peaks.tolist(), found["prominences"].tolist(), strict=True)
    return max(pairs, key=lambda pair: pair[1], default=(len(wave) // 2, 0))
