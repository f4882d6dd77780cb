"""The network's input. Training and inference both call `frame_features`."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from device_io.frozen import Frozen
from qgate.gate.signal.filters import Butterworth, fourier_basis, zero_phase

_LOUD_QUANTILE = 0.9
_TINY = 1e-20


class FeatureSpec(Frozen):
    """A model's input. The band ends low enough for every supported rate to fill it."""

    rate_hz: int = Field(gt=0)
    frame_s: float = Field(gt=0)
    window_s: float = Field(gt=0)
    high_pass_hz: float = Field(gt=0)
    bins: int = Field(gt=0)
    """How many bins of the window's spectrum are kept, from the first above 0 Hz."""
    range_db: float = Field(gt=0)
    """Power further than this below the mean is floored, so that digital silence stays finite."""
    bin_range_db: float | None = Field(default=None, gt=0)
    """The same against each bin's own mean, so that a very clean recording looks like any other."""

    @property
    def hop(self) -> int:
        return round(self.frame_s * self.rate_hz)

    @property
    def width(self) -> int:
        return self.bins + 2


def frame_features(audio: NDArray[np.float32], spec: FeatureSpec) -> NDArray[np.float32]:
    """Turn (sensors, samples) into (sensors, frames, width). Gain and polarity leave no trace.

    First come the bins of log power, each less its median over time, which takes the device's
    frequency response away. Then two levels against the loudest frames: of the whole band, and of
    the slow movement below it, which is most of an ECG or a pulse wave.
    """
    # Drift and the pulse wave would leak through the window into every bin.
    (sound,) = zero_phase(audio, spec.rate_hz, Butterworth(4, low_hz=spec.high_pass_hz))
    power = _spectrogram(sound, spec)
    power += power.mean(axis=(1, 2), keepdims=True) * 10 ** (-spec.range_db / 10) + _TINY
    if spec.bin_range_db:
        power += power.mean(axis=1, keepdims=True) * 10 ** (-spec.bin_range_db / 10)
    total = power.sum(axis=-1, keepdims=True)
    loud = _rank(total, _LOUD_QUANTILE)

    slow = (audio - sound)[:, : power.shape[1] * spec.hop].reshape(len(audio), -1, spec.hop)
    movement = np.square(slow[..., -1:] - slow[..., :1]) * spec.hop**2
    ratios = (power / _rank(power, 0.5), total / loud, movement / loud + 1)
    return np.asarray(np.log10(np.concatenate(ratios, axis=-1)), dtype=np.float32)


def _spectrogram(sound: NDArray[np.float32], spec: FeatureSpec) -> NDArray[np.float32]:
    """Power, with each window centred on its frame."""
    basis = _basis(spec)
    overhang = len(basis) - spec.hop
    padded = np.pad(sound, ((0, 0), (overhang // 2, overhang - overhang // 2)), mode="reflect")
    frames = sliding_window_view(padded, len(basis), axis=-1)[:, :: spec.hop]
    squares = np.square(np.ascontiguousarray(frames) @ basis)
    return np.asarray(squares[..., : spec.bins] + squares[..., spec.bins :])


def _rank(values: NDArray[np.float32], quantile: float) -> NDArray[np.float32]:
    """A quantile over time."""
    return np.sort(values, axis=1)[:, int(quantile * values.shape[1]), np.newaxis]


@cache
def _basis(spec: FeatureSpec) -> NDArray[np.float32]:
    length = round(spec.window_s * spec.rate_hz)
    return fourier_basis(length, np.arange(1, spec.bins + 1) / length).astype(np.float32)
