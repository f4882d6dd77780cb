"""From the sensors' samples to the modulus of the heart sound at each."""

import math
from collections.abc import Iterable

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import signal

from device_io.recording import Samples
from qgate.analysis.beats import Times

BAND_HZ = (20, 200)
_ORDER = 4
_WAVELET = "coif5"
_LEVEL, _AT_HZ = 7, 10_000
_MAD_PER_SIGMA = 0.6745

Waves = NDArray[np.float64]


def filtered(samples: Samples, rate_hz: float) -> Waves:
    """From (frames, sensors) to (sensors, frames), on one scale for all of them."""
    sections = signal.butter(_ORDER, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    waves = samples.T.astype(np.float64, order="C")
    waves /= np.abs(waves).max()  # First, or the range of huge values would overflow.
    span = np.ptp(waves)
    for wave in waves:
        wave[:] = signal.sosfiltfilt(sections, (wave - wave.mean()) / span)
    return waves


class Modulus:
    """Of each sensor's wave, from a given time on."""

    def __init__(self, waves: Iterable[Waves], rate_hz: float, start_s: float) -> None:
        self._running = np.array([np.abs(wave).cumsum() for wave in waves])
        self._rate_hz, self._start_s = rate_hz, start_s

    def mean_over(self, sections_s: Times) -> Waves:
        """(sensors, sections)."""
        bounds = np.rint((sections_s - self._start_s) * self._rate_hz).astype(np.intp)
        starts, ends = bounds.clip(0, self._running.shape[1] - 1).T
        totals = self._running[:, ends] - self._running[:, starts]
        return np.asarray(totals / (ends - starts).clip(1))


def wavelet_level(rate_hz: float) -> int:
    """The level that leaves about the same band untouched, up to 39 Hz, at any rate."""
    return _LEVEL + round(math.log2(rate_hz / _AT_HZ))


def denoised(wave: Waves, rate_hz: float) -> Waves:
    """A soft universal threshold.

    Each level gives its own estimate of the noise. The finest, which is usually taken for all,
    holds nothing after the band-pass.
    """
    coarse, *details = pywt.wavedec(wave, _WAVELET, level=wavelet_level(rate_hz))
    universal = math.sqrt(2 * math.log(len(wave)))
    for detail in details:
        threshold = universal * np.median(np.abs(detail)) / _MAD_PER_SIGMA
        detail[:] -= detail.clip(-threshold, threshold)
    return np.asarray(pywt.waverec([coarse, *details], _WAVELET)[: len(wave)])
