"""Evidence of a heart that is not learned: beats that resemble each other, but not exactly.

No measure here asks diastole to be steady or short, so an irregular or slow rhythm costs nothing.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from qgate.gate.policy import HEART_BAND_HZ
from qgate.gate.signal.conditioning import ENVELOPE_STEP, RATE_HZ
from qgate.gate.signal.filters import Audio

_POINTS_PER_STATE = (8, 10, 7, 15)
_TICK_HZ = (80, 350)
_EVEN = 0.075
"""S1 and S2 count as evenly spaced if S2 lies within this share of a beat from its middle."""
_TINY = np.finfo(np.float32).tiny


def beat_similarities(envelopes: Audio, beats: NDArray[np.intp]) -> NDArray[np.float64]:
    """(sensors, beats - 1): the correlation between each beat and the next.

    Every state is stretched to a fixed length first.
    """
    states = np.repeat(np.arange(4), _POINTS_PER_STATE)
    phases = np.concatenate([(np.arange(count) + 0.5) / count for count in _POINTS_PER_STATE])
    at = (beats[:, states] + phases * np.diff(beats)[:, states]) / ENVELOPE_STEP
    shapes = envelopes[:, at.astype(np.intp)].astype(np.float64)
    shapes -= shapes.mean(axis=-1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=-1, keepdims=True) + _TINY
    return np.asarray((shapes[:, 1:] * shapes[:, :-1]).sum(axis=-1))


def systole_jitter_s(beats: NDArray[np.intp]) -> float:
    """The mean change, from one beat to the next, in the time from S1 to S2."""
    return float(np.abs(np.diff(_s1_to_s2(beats))).mean() / RATE_HZ)


def clockwork(audio: Audio, rows: Sequence[int], beats: NDArray[np.intp]) -> NDArray[np.float64]:
    """By sensor, the share of the sound that is high-pitched and repeats to the millisecond.

    A clock's tick and tock are evenly spaced, as S1 and S2 are in a fast heart, and this tells the
    two apart. Where the spacing is uneven it is no clock, and the share is 0.
    """
    first, last = beats[0, 0], beats[-1, -1]
    if abs(_s1_to_s2(beats).sum() / (last - first) - 0.5) > _EVEN:
        return np.zeros(len(rows))
    sound = audio[rows, first:last]
    length = sound.shape[1]
    size = fft.next_fast_len(length + length // 4, real=True)
    hz = fft.rfftfreq(size, 1 / RATE_HZ)
    power = np.square(np.abs(fft.rfft(sound, size))) * (hz >= HEART_BAND_HZ[0]) * (hz < _TICK_HZ[1])
    # Several beats on, when even the steadiest heart has slipped by a period of the sound.
    lags = np.arange(length // 8, length // 4)
    repeated = fft.irfft(power * (hz >= _TICK_HZ[0]), size)[:, lags] / (1 - lags / length)
    return np.asarray(repeated.max(axis=1) / (2 * power.sum(axis=1) / size + _TINY))


def _s1_to_s2(beats: NDArray[np.intp]) -> NDArray[np.float64]:
    return np.asarray((beats[:, 2] + beats[:, 3] - beats[:, 0] - beats[:, 1]) / 2)
