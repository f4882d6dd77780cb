"""Simulated signals that keep time with the heart and are not heart sound."""

import numpy as np
from numpy.random import Generator

from device_io.simulator.heart import SimulatedBeats
from device_io.simulator.waves import Wave, log_uniform, place, unit_rms, wander


def ecg(beats: SimulatedBeats, frames: int, rate_hz: float, rng: Generator) -> Wave:
    """One lead, with the R wave at the start of S1."""
    t = np.arange(-0.3, 0.7, 1 / rate_hz)
    qrs_s = log_uniform(rng, 0.005, 0.018)
    t_wave_s = (beats.edges_s[0, 2] - beats.edges_s[0, 0]) * rng.uniform(0.65, 0.95)
    waves = (  # height, time from R, width
        (rng.uniform(0, 0.25), -rng.uniform(0.11, 0.2), rng.uniform(0.01, 0.028)),
        (-rng.uniform(0, 0.3), -qrs_s * rng.uniform(1.5, 3), qrs_s * rng.uniform(0.4, 1)),
        (rng.uniform(0.3, 1), 0, qrs_s),
        (-rng.uniform(0, 0.8), qrs_s * rng.uniform(1.5, 3), qrs_s * rng.uniform(0.4, 1.2)),
        (rng.uniform(-0.4, 0.7), t_wave_s, rng.uniform(0.018, 0.06)),
    )
    # Real waves have corners, and so far more high-frequency energy than a bell curve.
    bluntness = rng.choice([2, rng.uniform(1.2, 2)])
    beat = np.zeros_like(t)
    for height, at_s, width_s in waves:
        beat += height * np.exp(-0.5 * np.abs((t - at_s) / width_s) ** bluntness)
    return _repeat(beat, beats.edges_s[:, 0] + t[0], frames, rate_hz, rng)


def pulse(beats: SimulatedBeats, frames: int, rate_hz: float, rng: Generator) -> Wave:
    """A pressure or optical pulse wave: an upstroke, then a second one after the notch."""
    t = np.arange(0, 2, 1 / rate_hz)
    ejection_s = beats.edges_s[0, 2] - beats.edges_s[0, 0]
    sharpness = rng.uniform(1, 4)
    beat = np.zeros_like(t)
    for height, at_s in ((1, 0), (rng.uniform(0.1, 0.6), ejection_s * rng.uniform(0.8, 1.05))):
        rise = np.maximum(t - at_s, 0) / rng.uniform(0.05, 0.14)
        beat += height * (rise * np.exp(1 - rise)) ** sharpness
    return _repeat(beat, beats.edges_s[:, 0] + rng.uniform(0.02, 0.25), frames, rate_hz, rng)


def _repeat(beat: Wave, starts_s: Wave, frames: int, rate_hz: float, rng: Generator) -> Wave:
    track = np.zeros(frames)
    for start_s in starts_s:
        place(track, beat * rng.normal(1, 0.05), start_s * rate_hz)
    return unit_rms(track) + rng.uniform(0, 0.5) * wander(frames, rate_hz, rng, 0.4)
