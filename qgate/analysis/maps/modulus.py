"""From the sensors' samples to the modulus of the heart sound at each."""

import math

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import signal

from device_io.recording import Samples

BAND_HZ = (20, 200)
_ORDER = 4
_WAVELET = "coif5"
_LEVEL, _AT_HZ = 7, 10_000
_MAD_PER_SIGMA = 0.6745

Waves = NDArray[np.float64]


def modulus(samples: Samples, rate_hz: float) -> Waves:
    """From (frames, sensors) to (sensors, frames), on one scale for all of them."""
    sections = signal.butter(_ORDER, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    waves = samples.T.astype(np.float64, order="C")
    waves /= np.abs(waves).max()  # First, or the range of huge values would overflow.
    span = np.ptp(waves)
    for wave in waves:
        filtered = signal.sosfiltfilt(sections, (wave - wave.mean()) / span)
        wave[:] = np.abs(denoised(filtered, rate_hz))
    return waves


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
