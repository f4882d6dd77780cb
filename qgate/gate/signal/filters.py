"""Filters: Butterworths run forwards and backwards by way of the spectrum, and single bins.

One transform serves several filters, and `scipy.signal`, which is slow to load, is not needed.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_SETTLING_S = 0.25
"""The padding at each end, in which a filter with a corner at 15 Hz or above rings out."""
_BLOCK = 2**16
"""The most samples that are transformed at once, so that they fit the processor's cache."""

Audio = NDArray[np.float32]


@dataclass(frozen=True)
class Butterworth:
    """A high-pass at `low_hz`, a low-pass at `high_hz`, or one after the other."""

    order: int
    low_hz: float | None = None
    high_hz: float | None = None


def zero_phase(audio: Audio, rate_hz: float, *filters: Butterworth) -> list[Audio]:
    """Give (sensors, samples) through each of the filters."""
    length, lead = audio.shape[1], round(_SETTLING_S * rate_hz)
    if length <= _BLOCK:
        return _in_one_block(audio, rate_hz, lead, filters)
    outputs = [np.empty_like(audio) for _ in filters]
    for start in range(0, length, _BLOCK // 2):
        end, first = start + _BLOCK // 2, max(start - lead, 0)
        blocks = _in_one_block(audio[:, first : end + lead], rate_hz, lead, filters)
        for output, block in zip(outputs, blocks, strict=True):
            output[:, start:end] = block[:, start - first : end - first]
    return outputs


def _in_one_block(
    audio: Audio, rate_hz: float, lead: int, filters: tuple[Butterworth, ...]
) -> list[Audio]:
    length = audio.shape[1]
    size = fft.next_fast_len(length + 2 * lead, real=True)
    # An odd reflection carries drift on past each end, where a mirror would put a corner.
    padded = np.pad(audio, ((0, 0), (lead, size - length - lead)), "reflect", reflect_type="odd")
    spectrum = fft.rfft(padded)
    return [
        fft.irfft(spectrum * _gain(each, size, rate_hz), size)[:, lead : lead + length]
        for each in filters
    ]


@lru_cache(maxsize=8)
def _gain(design: Butterworth, size: int, rate_hz: float) -> Audio:
    warped = np.tan(np.pi * fft.rfftfreq(size)).clip(1e-9, 1e9)
    gain = np.ones_like(warped)
    for corner_hz, power in ((design.low_hz, -2), (design.high_hz, 2)):
        if corner_hz:
            gain /= 1 + (warped / np.tan(np.pi * corner_hz / rate_hz)) ** (power * design.order)
    # Denormal numbers are many times slower to multiply.
    return np.where(gain > 1e-12, gain, 0).astype(np.float32)


def fourier_basis(length: int, cycles_per_sample: NDArray[np.float64]) -> NDArray[np.float64]:
    """Hann-weighted cosines, then sines, a column each. For a few bins a product beats an FFT."""
    angle = 2 * np.pi * np.outer(np.arange(length), cycles_per_sample)
    hann = np.hanning(length + 1)[:-1, np.newaxis]
    return np.asarray(hann * np.hstack([np.cos(angle), np.sin(angle)]))
