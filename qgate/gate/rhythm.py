"""Evidence of a heart that owes nothing to timbre: beats that resemble each other.

Both measures ignore how long diastole lasts, so an irregular or slow rhythm costs nothing.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from qgate.gate.conditioning import RATE_HZ
from qgate.gate.quantile import quantile

_BAND_HZ = (25, 200)
_POINTS_PER_FRAME = 4
_SMOOTHING_POINTS = 8
_POINTS_PER_STATE = (8, 10, 7, 15)


def envelope(audio: NDArray[np.float32], frame_s: float) -> NDArray[np.float32]:
    """(sensors, points): the amplitude in the heart's band."""
    block = round(frame_s * RATE_HZ / _POINTS_PER_FRAME)
    band = signal.sosfiltfilt(_band_pass(), audio)[:, : audio.shape[1] // block * block]
    amplitude = np.abs(band).reshape(len(audio), -1, block).mean(axis=-1)
    return np.asarray(ndimage.uniform_filter1d(amplitude, _SMOOTHING_POINTS), dtype=np.float32)


def beat_similarity(envelopes: NDArray[np.float32], beats: NDArray[np.intp]) -> NDArray[np.float64]:
    """By sensor, the lower quartile of the correlation between each beat and the next.

    Every state is stretched to a fixed length first.
    """
    phases = np.concatenate([n + (np.arange(k) + 0.5) / k for n, k in enumerate(_POINTS_PER_STATE)])
    at = np.array([np.interp(phases, np.arange(5), beat) for beat in beats * _POINTS_PER_FRAME])
    shapes = envelopes[:, at.astype(np.intp)].astype(np.float64)
    shapes -= shapes.mean(axis=-1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=-1, keepdims=True) + np.finfo(np.float32).tiny
    return np.asarray(quantile((shapes[:, 1:] * shapes[:, :-1]).sum(axis=-1), 0.25))


def systole_jitter_s(beats: NDArray[np.intp], frame_s: float) -> float:
    """The mean change, from one beat to the next, in the time from S1 to S2."""
    s1_to_s2 = beats[:, 2:4].mean(axis=1) - beats[:, :2].mean(axis=1)
    return float(np.abs(np.diff(s1_to_s2)).mean() * frame_s)


@cache
def _band_pass() -> NDArray[np.float32]:
    return np.asarray(signal.butter(2, _BAND_HZ, "band", fs=RATE_HZ, output="sos"), np.float32)
