"""One channel, made ready to be timed: at 1 kHz, so that a sample is a millisecond."""

from typing import TypeVar

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import signal

from device_io.recording import Samples

RATE_HZ = 1000
_START_UP_S = 0.025
"""A converter may take this long to climb from zero to its level, which would pass for a beat."""

Wave = NDArray[np.float64]
Indices = NDArray[np.intp]
NumberT = TypeVar("NumberT", bound=np.inexact)


def track(samples: Samples, rate_hz: float) -> Wave:
    """With no offset and a peak near 1. Missing samples are bridged by a straight line."""
    known = np.flatnonzero(np.isfinite(samples))
    values = samples[known].astype(np.float64)
    settled = min(round(_START_UP_S * rate_hz), len(values) // 2)
    values[:settled] = values[settled : settled + 1]
    if not len(values) or values.min() == values.max():
        return np.zeros(round(len(samples) * RATE_HZ / rate_hz))
    values /= np.abs(values).max()  # First, or the mean of huge values would overflow.
    values -= values.mean()
    values /= np.abs(values).max()
    if len(known) < len(samples):
        values = np.interp(np.arange(len(samples)), known, values)
    # The resampler takes all beyond the ends for zero, and would ring there on a drifting lead.
    drift = values[0], values[-1]
    level = soxr.resample(values - np.linspace(*drift, len(values)), rate_hz, RATE_HZ)
    return np.asarray(level + np.linspace(*drift, len(level)))


def band_passed(wave: Wave, band_hz: tuple[float, float], order: int = 2) -> Wave:
    """Butterworth, forwards and backwards, so that nothing is delayed."""
    sections = signal.butter(order, band_hz, "bandpass", fs=RATE_HZ, output="sos")
    settling = min(round(2 * RATE_HZ / band_hz[0]), len(wave) - 1)
    return np.asarray(signal.sosfiltfilt(sections, wave, padlen=settling))


def around(wave: NDArray[NumberT], centres: Indices, reach: int) -> NDArray[NumberT]:
    """One row for each centre, `reach` samples to either side. The ends are held."""
    return wave.take(np.add.outer(centres, np.arange(-reach, reach + 1)), mode="clip")


def likeness(rows: Wave) -> Wave:
    """Each row's correlation with the median row."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    typical = np.median(rows, axis=0)
    sizes = np.linalg.norm(rows, axis=1) * np.linalg.norm(typical)
    return np.asarray(rows @ typical / sizes.clip(np.finfo(float).tiny))
