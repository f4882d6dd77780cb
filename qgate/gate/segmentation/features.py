"""The network's two inputs. Training and inference both make them here."""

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


class WideSpec(Frozen):
    """The input from which a model tells the level of other sound. It reaches past the murmurs."""

    rate_hz: int = Field(gt=0)
    frame_s: float = Field(gt=0)
    window_s: float = Field(gt=0)
    bins: int = Field(gt=0)
    """How many bins of the window's spectrum are kept, from the first above 0 Hz."""
    groups: int = Field(gt=0)
    """Into how many equal groups the bins fall, for the coarse spectrum."""
    band_hz: tuple[float, float]
    """The band in which the level is defined."""
    range_db: float = Field(gt=0)
    """Power further than this below the band's mean is floored, as it cannot change the level."""

    @property
    def hop(self) -> int:
        return round(self.frame_s * self.rate_hz)

    @property
    def width(self) -> int:
        return self.bins + 1 + self.groups


def frame_features(audio: NDArray[np.float32], spec: FeatureSpec) -> NDArray[np.float32]:
    """Turn (sensors, samples) into (sensors, frames, width). Gain and polarity leave no trace.

    First come the bins of log power, each less its median over time, which takes the device's
    frequency response away. Then two levels against the loudest frames: of the whole band, and of
    the slow movement below it, which is most of an ECG or a pulse wave.
    """
    # Drift and the pulse wave would leak through the window into every bin.
    (sound,) = zero_phase(audio, spec.rate_hz, Butterworth(4, low_hz=spec.high_pass_hz))
    power = _spectrogram(sound, _basis(spec), spec.hop)
    power += power.mean(axis=(1, 2), keepdims=True) * 10 ** (-spec.range_db / 10) + _TINY
    if spec.bin_range_db:
        power += power.mean(axis=1, keepdims=True) * 10 ** (-spec.bin_range_db / 10)
    total = power.sum(axis=-1, keepdims=True)
    loud = _rank(total, _LOUD_QUANTILE)

    slow = (audio - sound)[:, : power.shape[1] * spec.hop].reshape(len(audio), -1, spec.hop)
    movement = np.square(slow[..., -1:] - slow[..., :1]) * spec.hop**2
    ratios = (power / _rank(power, 0.5), total / loud, movement / loud + 1)
    return np.asarray(np.log10(np.concatenate(ratios, axis=-1)), dtype=np.float32)


def wide_features(audio: NDArray[np.float32], spec: WideSpec) -> NDArray[np.float32]:
    """Turn (sensors, samples) into (sensors, frames, width). Gain and polarity leave no trace.

    First come the bins of log power, each less its median over time. Then the level of the band
    against its mean, and last a coarse spectrum of the medians, which is the same in every frame.
    """
    # Differencing keeps drift from leaking into the upper bins. The basis undoes its tilt.
    power = _spectrogram(np.diff(audio, prepend=audio[:, :1]), _untilting_basis(spec), spec.hop)
    hz = np.arange(1, spec.bins + 1) / spec.window_s
    in_band = (spec.band_hz[0] <= hz) & (hz <= spec.band_hz[1])
    band = power @ (in_band / in_band.sum()).astype(np.float32)[:, np.newaxis]
    mean = band.mean(axis=1, keepdims=True) + _TINY
    floor = mean * 10 ** (-spec.range_db / 10)
    medians = _rank(power, 0.5) + floor
    coarse = medians.reshape(len(audio), 1, spec.groups, -1).mean(axis=-1) / mean

    features = np.empty((*power.shape[:2], spec.width), np.float32)
    np.divide(power + floor, medians, out=features[..., : spec.bins])
    features[..., spec.bins, np.newaxis] = (band + floor) / mean
    features[..., spec.bins + 1 :] = coarse
    return np.log10(features, out=features)


def _spectrogram(
    sound: NDArray[np.float32], basis: NDArray[np.float32], hop: int
) -> NDArray[np.float32]:
    """Power, with each window centred on its frame."""
    overhang, bins = len(basis) - hop, basis.shape[1] // 2
    padded = np.pad(sound, ((0, 0), (overhang // 2, overhang - overhang // 2)), mode="reflect")
    frames = sliding_window_view(padded, len(basis), axis=-1)[:, ::hop]
    squares = np.square(np.ascontiguousarray(frames) @ basis)
    return np.asarray(squares[..., :bins] + squares[..., bins:])


def _rank(values: NDArray[np.float32], quantile: float) -> NDArray[np.float32]:
    """A quantile over time."""
    return np.sort(values, axis=1)[:, int(quantile * values.shape[1]), np.newaxis]


@cache
def _basis(spec: FeatureSpec | WideSpec) -> NDArray[np.float32]:
    length = round(spec.window_s * spec.rate_hz)
    return fourier_basis(length, np.arange(1, spec.bins + 1) / length).astype(np.float32)


@cache
def _untilting_basis(spec: WideSpec) -> NDArray[np.float32]:
    basis = _basis(spec)
    gain_of_differencing = 2 * np.sin(np.pi * np.arange(1, spec.bins + 1) / len(basis))
    return np.asarray(basis / np.tile(gain_of_differencing, 2), np.float32)
