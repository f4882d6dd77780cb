"""What the network hears. Training and inference both call `log_spectrogram`."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field
from scipy import signal

from qgate.gate.shape import Shape


class FeatureSpec(Shape):
    """A model's input. The band ends low enough for every supported rate to fill it."""

    rate_hz: int = Field(gt=0)
    frame_s: float = Field(gt=0)
    window_s: float = Field(gt=0)
    high_pass_hz: float = Field(gt=0)
    bins: int = Field(gt=0)
    """How many bins of the window's spectrum are kept, from the first above 0 Hz."""
    range_db: float = Field(gt=0)
    """Power further than this below the mean is floored, so that digital silence stays finite."""

    @property
    def hop(self) -> int:
        return round(self.frame_s * self.rate_hz)


def log_spectrogram(audio: NDArray[np.float32], spec: FeatureSpec) -> NDArray[np.float32]:
    """Turn (sensors, samples) into (sensors, frames, bins) of log power.

    Each bin's median over time is taken away, and with it the device's gain and frequency response.
    """
    basis = _fourier_basis(spec)
    overhang = len(basis) - spec.hop
    # Without this, drift and the pulse wave leak through the window into every bin.
    audio = signal.sosfiltfilt(_high_pass(spec), audio).astype(np.float32)
    padded = np.pad(audio, ((0, 0), (overhang // 2, overhang - overhang // 2)), mode="reflect")
    frames = sliding_window_view(padded, len(basis), axis=-1)[:, :: spec.hop]
    squares = np.square(np.ascontiguousarray(frames) @ basis)
    power = squares[..., : spec.bins] + squares[..., spec.bins :]
    floor = power.mean(axis=(1, 2), keepdims=True) * 10 ** (-spec.range_db / 10)
    level = np.log10(power + floor + np.finfo(np.float32).tiny)
    median = np.sort(level, axis=1)[:, level.shape[1] // 2, np.newaxis]
    return np.asarray(level - median, dtype=np.float32)


@cache
def _high_pass(spec: FeatureSpec) -> NDArray[np.float64]:
    return np.asarray(signal.butter(4, spec.high_pass_hz, "high", fs=spec.rate_hz, output="sos"))


@cache
def _fourier_basis(spec: FeatureSpec) -> NDArray[np.float32]:
    """Hann-weighted cosines, then sines. For so few bins a product beats an FFT."""
    length = round(spec.window_s * spec.rate_hz)
    angle = 2 * np.pi * np.outer(np.arange(length), np.arange(1, spec.bins + 1)) / length
    hann = signal.get_window("hann", length)[:, np.newaxis]
    return np.asarray(hann * np.hstack([np.cos(angle), np.sin(angle)]), dtype=np.float32)
