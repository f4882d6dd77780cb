"""Simulated signals that keep time with the heart and are not heart sound."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import fft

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


def pulse(
    beats: SimulatedBeats, frames: int, rate_hz: float, rng: Generator, *, at_finger: bool = False
) -> Wave:
    """A pressure or optical pulse wave: an upstroke, then a second one after the notch.

    At a finger it peaks as S2 starts. The check of a pulse assumes just that, so this cannot test
    the check: `PulseShape` does. Anywhere else it starts up to 250 ms after S1.
    """
    t = np.arange(0, 2, 1 / rate_hz)
    ejection_s = beats.edges_s[0, 2] - beats.edges_s[0, 0]
    sharpness = rng.uniform(1, 4)
    beat = np.zeros_like(t)
    for height, at_s in ((1, 0), (rng.uniform(0.1, 0.6), ejection_s * rng.uniform(0.8, 1.05))):
        rise = np.maximum(t - at_s, 0) / rng.uniform(0.05, 0.14)
        beat += height * (rise * np.exp(1 - rise)) ** sharpness
    starts_s = beats.edges_s[:, 0] + rng.uniform(0.02, 0.25)
    if at_finger:
        starts_s = beats.edges_s[:, 2] - t[beat[t <= 0.14].argmax()]  # The first wave's peak.
    return _repeat(beat, starts_s, frames, rate_hz, rng)


@dataclass(frozen=True)
class PulseShape:
    """One person's finger pulse, as one sensor shows it. This has a wider range than `pulse`."""

    transit_s: float = 0.2
    """From the start of S1 to the foot of the pulse."""
    rise_s: float = 0.14
    """From the foot to the peak. It is longer in stiff arteries, and behind a narrow valve."""
    fall_s: float = 0.3
    """From the peak back to the baseline. A narrow pulse falls as fast as it rises."""
    second_wave: float = 0.3
    """The height of the wave after the dicrotic notch, as a share of the first wave's."""
    second_wave_s: float = 0.25
    """From the first peak to the second."""
    high_pass_hz: float = 0
    """The sensor's own filter. Cheap sensors have one near 1 Hz, and undershoot after each peak."""

    @classmethod
    def draw(cls, rng: Generator) -> Self:
        """A random shape. The ranges are assumptions, and were not fitted to recordings."""
        rise_s = rng.uniform(0.09, 0.24)
        return cls(
            transit_s=rng.uniform(0.1, 0.28),
            rise_s=rise_s,
            fall_s=rise_s * log_uniform(rng, 0.9, 4),
            second_wave=rng.uniform(0, 0.55),
            second_wave_s=rng.uniform(0.18, 0.34),
            high_pass_hz=rng.choice([0, log_uniform(rng, 0.3, 2)]),
        )

    def wave(self, s1_starts_s: Wave, frames: int, rate_hz: float) -> Wave:
        """The upright wave, with no noise. Its peaks come `transit_s + rise_s` after each S1."""
        t = np.arange(0, 2, 1 / rate_hz)
        beat = np.zeros_like(t)
        for height, delay_s in ((1, 0), (self.second_wave, self.second_wave_s)):
            from_peak_s = t - self.rise_s - delay_s
            phase = from_peak_s / np.where(from_peak_s < 0, self.rise_s, self.fall_s)
            beat += height * np.square(np.cos(np.pi / 2 * phase.clip(-1, 1)))
        track = np.zeros(frames + len(t))
        for start_s in s1_starts_s:
            place(track, beat, (start_s + self.transit_s) * rate_hz)
        spectrum, hz = fft.rfft(track), fft.rfftfreq(len(track), 1 / rate_hz)
        spectrum[1:] /= 1 + self.high_pass_hz / (1j * hz[1:])
        return np.asarray(fft.irfft(spectrum, len(track))[:frames])


def _repeat(beat: Wave, starts_s: Wave, frames: int, rate_hz: float, rng: Generator) -> Wave:
    track = np.zeros(frames)
    for start_s in starts_s:
        place(track, beat * rng.normal(1, 0.05), start_s * rate_hz)
    return unit_rms(track) + rng.uniform(0, 0.5) * wander(frames, rate_hz, rng, 0.4)
