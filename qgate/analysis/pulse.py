"""The systolic peaks of a pulse wave (PPG)."""

import numpy as np
from scipy import ndimage, signal

from qgate.analysis.tracks import Indices, Wave, around, band_passed, likeness

_BAND_HZ = (0.5, 5)
_SHORTEST_BEAT_MS = 270
_LONGEST_BEAT_MS = 2000
_THRESHOLD = 0.35
"""Of the tallest rise nearby."""
_FAINTEST = 0.4
"""Of the usual tallest rise, so that ripples are not pulses where the finger has slipped."""
_DICROTIC_MS = 520
_DICROTIC_HEIGHT = 0.7
"""A wave that comes so soon after a pulse, and is no taller than this beside it, is its echo."""
_LEAST_LIKENESS = 0.9
_LEAST_SWING = 1e-3
"""Of the channel's whole range. Less than this is only what the filter lets through of hum."""


def pulse_peaks(lead: Wave) -> Indices:
    """The millisecond of each peak, whichever way up the wave is."""
    wave = _upright(band_passed(lead, _BAND_HZ))
    peaks, troughs = signal.find_peaks(wave)[0], np.append(0, signal.find_peaks(-wave)[0])
    rises = np.zeros(len(wave))
    rises[peaks] = wave[peaks] - wave[troughs[troughs.searchsorted(peaks) - 1]]
    tallest = ndimage.maximum_filter1d(rises, _LONGEST_BEAT_MS)
    tallest = tallest.clip(_FAINTEST * np.quantile(tallest, 0.75))
    peaks = signal.find_peaks(rises, _THRESHOLD * tallest, distance=_SHORTEST_BEAT_MS)[0]
    soon = np.diff(peaks, prepend=-_DICROTIC_MS) < _DICROTIC_MS
    echoes = soon & (rises[peaks] < _DICROTIC_HEIGHT * np.roll(rises[peaks], 1))
    return np.asarray(peaks[~echoes])


def is_clear(lead: Wave, peaks: Indices) -> bool:
    """Whether the pulses look alike, as what is found in noise does not."""
    pulses = around(band_passed(lead, _BAND_HZ), peaks, int(np.median(np.diff(peaks)) / 2))
    swing = np.median(np.ptp(pulses, axis=1))
    return bool(swing > _LEAST_SWING and np.median(likeness(np.diff(pulses))) >= _LEAST_LIKENESS)


def _upright(wave: Wave) -> Wave:
    """A pulse rises faster than it falls. A sensor's raw light level does the opposite."""
    return wave if np.mean(np.gradient(wave) ** 3) >= 0 else -wave
