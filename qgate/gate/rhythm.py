"""Evidence of a heart that is not learned: beats that resemble each other, but not exactly.

No measure here asks diastole to be steady or short, so an irregular or slow rhythm costs nothing.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from qgate.gate.conditioning import RATE_HZ
from qgate.gate.policy import HEART_BAND_HZ
from qgate.gate.quantile import quantile

_POINTS_PER_FRAME = 4
_SMOOTHING_POINTS = 8
_POINTS_PER_STATE = (8, 10, 7, 15)
_TICK_HZ = (80, 350)
_EVEN = 0.075
"""S2 within this share of a beat from its middle is evenly spaced."""
_TINY = np.finfo(np.float32).tiny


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
    shapes /= np.linalg.norm(shapes, axis=-1, keepdims=True) + _TINY
    return np.asarray(quantile((shapes[:, 1:] * shapes[:, :-1]).sum(axis=-1), 0.25))


def systole_jitter_s(beats: NDArray[np.intp], frame_s: float) -> float:
    """The mean change, from one beat to the next, in the time from S1 to S2."""
    return float(np.abs(np.diff(_s1_to_s2(beats))).mean() * frame_s)


def clockwork(
    audio: NDArray[np.float32], beats: NDArray[np.intp], frame_s: float
) -> NDArray[np.float64]:
    """By sensor, the share of the sound that is high-pitched and repeats to the millisecond.

    A clock's tick and tock are evenly spaced, as S1 and S2 are in a fast heart, and this tells the
    two apart. Where the spacing is uneven it is no clock, and the share is 0.
    """
    first, last = beats[0, 0], beats[-1, -1]
    if abs(_s1_to_s2(beats).sum() / (last - first) - 0.5) > _EVEN:
        return np.zeros(len(audio))
    sound = audio[:, round(first * frame_s * RATE_HZ) : round(last * frame_s * RATE_HZ)]
    length = sound.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    hz = fft.rfftfreq(size, 1 / RATE_HZ)
    power = np.square(np.abs(fft.rfft(sound, size))) * (hz >= HEART_BAND_HZ[0]) * (hz < _TICK_HZ[1])
    # Several beats on, when even the steadiest heart has slipped by a period of the sound.
    lags = np.arange(length // 8, length // 4)
    repeated = fft.irfft(power * (hz >= _TICK_HZ[0]), size)[:, lags] / (1 - lags / length)
    return np.asarray(repeated.max(axis=1) / (2 * power.sum(axis=1) / size + _TINY))


def _s1_to_s2(beats: NDArray[np.intp]) -> NDArray[np.float64]:
    return np.asarray(beats[:, 2:4].mean(axis=1) - beats[:, :2].mean(axis=1))


@cache
def _band_pass() -> NDArray[np.float32]:
    return np.asarray(signal.butter(2, HEART_BAND_HZ, "band", fs=RATE_HZ, output="sos"), np.float32)
