"""The few shapes from which every simulated sound is built."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

Wave = NDArray[np.float64]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unit_rms(wave: Wave) -> Wave:
    rms = float(np.sqrt(np.mean(np.square(wave))))
    return wave / rms if rms else wave


def band_noise(
    frames: int, rate_hz: float, rng: Generator, band_hz: tuple[float, float], slope: float = 0
) -> Wave:
    """Gaussian noise of unit RMS whose power falls as f^-slope inside a soft-edged band."""
    length = fft.next_fast_len(frames, real=True)
    hz = np.maximum(fft.rfftfreq(length, 1 / rate_hz), 0.1)
    edges = (1 + np.square(np.square(band_hz[0] / hz))) * (1 + (np.square(hz / band_hz[1])) ** 3)
    spectrum = rng.standard_normal(2 * len(hz)).view(np.complex128) / np.sqrt(edges * hz**slope)
    return unit_rms(fft.irfft(spectrum, length)[:frames])


def wander(frames: int, rate_hz: float, rng: Generator, pace_hz: float) -> Wave:
    """A slow random curve of about unit size."""
    knots = rng.standard_normal(int(frames / rate_hz * pace_hz) + 3)
    at = np.arange(frames) * pace_hz / rate_hz + rng.random()
    return np.asarray(np.interp(at, np.arange(len(knots)), knots))


def tapered(length: int, share: float) -> Wave:
    """Tukey's window. SciPy's would cost a daemon with a simulated device 50 MB to import."""
    from_an_end = 1 - np.abs(np.linspace(-1, 1, length))
    return np.asarray(np.square(np.sin(np.pi / 2 * np.minimum(from_an_end / share, 1))))


def knock(rate_hz: float, rng: Generator, pitch_hz: float, decay_s: float) -> Wave:
    """An impact: a sharp rise, then a few decaying modes."""
    t = np.arange(int(7 * decay_s * rate_hz) + 4) / rate_hz
    modes = np.minimum(pitch_hz * np.array([1, *rng.uniform(1.2, 4, 2)]), 0.45 * rate_hz)
    weights = np.array([1, *rng.uniform(0, 0.7, 2) ** 2])
    return np.asarray(weights @ np.sin(2 * np.pi * np.outer(modes, t)) * np.exp(-t / decay_s))


def swell(rate_hz: float, rng: Generator, pitch_hz: float, width_s: float) -> Wave:
    """A tone under a bell curve, five widths to either side of its centre."""
    t = np.arange(-5 * width_s, 5 * width_s, 1 / rate_hz)
    tone = np.sin(2 * np.pi * pitch_hz * t + rng.uniform(0, 2 * np.pi))
    return np.asarray(tone * np.exp(-0.5 * np.square(t / width_s)))


def impact(rate_hz: float, rng: Generator, pitches_hz: tuple[float, float]) -> Wave:
    """A hard knock, a dull thud with the very timbre of a valve, or a puff of noise."""
    pitch_hz, kind = log_uniform(rng, *pitches_hz), rng.random()
    if kind < 0.5:
        return knock(rate_hz, rng, pitch_hz, log_uniform(rng, 0.004, 0.05))
    if kind < 0.8:
        return swell(rate_hz, rng, pitch_hz, log_uniform(rng, 0.005, 0.025))
    length = int(log_uniform(rng, 0.02, 0.15) * rate_hz)
    return 0.5 * band_noise(length, rate_hz, rng, (20, 2 * pitch_hz)) * np.hanning(length)


def place(track: Wave, sound: Wave, start: float) -> None:
    """Add a sound to a track from a given sample, losing whatever overhangs."""
    first = round(start)
    low, high = max(first, 0), min(first + len(sound), len(track))
    if low < high:
        track[low:high] += sound[low - first : high - first]
