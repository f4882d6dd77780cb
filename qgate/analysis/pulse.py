"""Finds the systolic peaks of a pulse wave (PPG), and which way up the wave is."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, signal

from qgate.analysis.tracks import Indices, Wave, around, band_passed, likeness

_BAND_HZ = (0.5, 5)
_SHORTEST_BEAT_MS = 270
_LONGEST_BEAT_MS = 2000
_THRESHOLD = 0.35
"""A pulse must rise by this share of the tallest rise nearby."""
_FAINTEST = 0.4
"""That rise counts as at least this share of the usual one, so that ripples are not pulses."""
_DICROTIC_MS = 520
_DICROTIC_HEIGHT = 0.7
"""A rise this soon after a pulse, and under this share of its height, is its dicrotic wave."""
_LEAST_LIKENESS = 0.9
_LEAST_SWING = 1e-3
"""A share of the channel's whole range. A smaller swing is mains hum that passed the filter."""
_STRETCH_MS = 3000
_NARROWNESS_WEIGHT = 1.5

PolarityRule = Callable[[Wave], bool]
"""Says whether a pulse lead is upside down, as a sensor's raw light level is."""


def is_inverted(lead: Wave) -> bool:
    """Judge the polarity from the shape of the wave.

    An upright pulse has narrow peaks and broad troughs, which skews its values upwards. It also
    rises faster than it falls, which skews its slopes upwards. Either sign can fail alone: a
    sensor's high-pass filter steepens the fall, and a stiff artery broadens the peak. So the two
    are added, and the median over short stretches keeps one movement from deciding.

    The heart sounds play no part, because they are what the pulse is there to check.
    """
    wave = band_passed(lead, _BAND_HZ)
    stretches = np.array_split(wave, max(1, len(wave) // _STRETCH_MS))
    scores = [_NARROWNESS_WEIGHT * _skew(each) + _skew(np.gradient(each)) for each in stretches]
    return bool(np.median(scores) < 0)


def is_inverted_by_slope(lead: Wave) -> bool:
    """The rule of release 1.0.0, which is wrong for narrow pulses. Only replay uses it."""
    return bool(np.mean(np.gradient(band_passed(lead, _BAND_HZ)) ** 3) < 0)


def pulse_peaks(lead: Wave) -> Indices:
    """The millisecond of each peak of an upright lead."""
    wave = band_passed(lead, _BAND_HZ)
    peaks, troughs = signal.find_peaks(wave)[0], np.append(0, signal.find_peaks(-wave)[0])
    rises = np.zeros(len(wave))
    rises[peaks] = wave[peaks] - wave[troughs[troughs.searchsorted(peaks) - 1]]
    tallest = ndimage.maximum_filter1d(rises, _LONGEST_BEAT_MS)
    tallest = tallest.clip(_FAINTEST * np.quantile(tallest, 0.75))
    peaks = signal.find_peaks(rises, _THRESHOLD * tallest, distance=_SHORTEST_BEAT_MS)[0]
    soon = np.diff(peaks, prepend=-_DICROTIC_MS) < _DICROTIC_MS
    dicrotic = soon & (rises[peaks] < _DICROTIC_HEIGHT * np.roll(rises[peaks], 1))
    return np.asarray(peaks[~dicrotic])


def is_clear(lead: Wave, peaks: Indices) -> bool:
    """Whether the pulses look alike. Peaks that are found in noise do not."""
    pulses = around(band_passed(lead, _BAND_HZ), peaks, int(np.median(np.diff(peaks)) / 2))
    swing = np.median(np.ptp(pulses, axis=1))
    return bool(swing > _LEAST_SWING and np.median(likeness(np.diff(pulses))) >= _LEAST_LIKENESS)


def _skew(values: Wave) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / max(np.mean(centred**2) ** 1.5, np.finfo(float).tiny))
