"""A simulated heart: when it beats, and what that sounds like."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from device_io.simulator import disease
from device_io.simulator.disease import ExtraSound, Murmur
from device_io.simulator.waves import Wave, log_uniform, place, swell, unit_rms

Segment = tuple[float, float, str]


@dataclass(frozen=True)
class Heart:
    """A simulated heart.

    Example:
        >>> scene = qgate.Scene(heart=qgate.Heart(rate_bpm=110, murmur="systolic"))
    """

    rate_bpm: float = 72
    """Beats a minute."""
    irregularity: float = 0.03
    """Spread of the beat-to-beat interval, as a share of it. Atrial fibrillation is near 0.25."""
    murmur: Murmur | None = None
    """The kind of murmur, if any."""
    murmur_level: float = 0.2
    """The murmur's RMS while it lasts, against a peak of 1 for S1."""
    s1_level: float = 1
    """The amplitude of S1, against a healthy one's. At 0 it is absent."""
    s2_level: float = 1
    """The same for S2."""
    extra_sounds: tuple[tuple[ExtraSound, float], ...] = ()
    """Gallops, clicks and the like, each with its peak, as in `(("s3", 0.8),)`."""
    prematurity: float = 0
    """How early every second beat comes, as a share of the interval. Bigeminy is near 0.3."""


@dataclass(frozen=True)
class SimulatedBeats:
    """When each state begins: one row a beat, with S1, systole, S2, diastole and the next S1."""

    edges_s: Wave

    @classmethod
    def draw(cls, heart: Heart, duration_s: float, rng: Generator) -> "SimulatedBeats":
        period_s = 60 / heart.rate_bpm
        count = int(2 * duration_s / period_s) + 5
        # Systole shortens with the rate, though less than diastole does.
        s1_to_s2_s = min(0.34 * period_s**0.55, 0.46) * rng.uniform(0.9, 1.08)
        s1_s, s2_s = min(0.12, 0.48 * s1_to_s2_s), min(0.1, 0.4 * s1_to_s2_s)
        periods_s = period_s * np.exp(heart.irregularity * rng.standard_normal(count).clip(-2, 2))
        periods_s *= 1 + heart.prematurity * (-1) ** np.arange(count)
        # After a long pause the ventricle is fuller, and takes longer to empty.
        s2_at_s = s1_to_s2_s * (np.roll(periods_s, 1) / period_s) ** 0.15
        periods_s = np.maximum(periods_s, s2_at_s + s2_s + 0.05)
        onsets_s = np.cumsum(periods_s) - periods_s - periods_s[0] * rng.random()
        offsets_s = np.column_stack(
            [np.zeros(count), np.full(count, s1_s), s2_at_s, s2_at_s + s2_s, periods_s]
        )
        return cls((onsets_s[:, np.newaxis] + offsets_s)[onsets_s < duration_s])

    def segments(self, duration_s: float) -> tuple[Segment, ...]:
        return tuple(
            (max(float(beat[n]), 0.0), min(float(beat[n + 1]), duration_s), state)
            for beat in self.edges_s
            for n, state in enumerate(("s1", "systole", "s2", "diastole"))
            if beat[n + 1] > 0 and beat[n] < duration_s
        )


def valve_sounds(beats: SimulatedBeats, frames: int, rate_hz: float, rng: Generator) -> Wave:
    """S1 with a peak near 1, and S2, which is shorter and higher. Each is a pair of valves."""
    track = np.zeros(frames)
    pitch_hz, variation = log_uniform(rng, 35, 75), rng.uniform(0, 0.25)
    voices = ((0, 1.0, pitch_hz), (2, log_uniform(rng, 0.5, 1.3), pitch_hz * rng.uniform(1.1, 1.7)))
    for column, level, hz in voices:
        starts_s, ends_s = beats.edges_s[:, column], beats.edges_s[:, column + 1]
        width_s = (ends_s[0] - starts_s[0]) * rng.uniform(0.09, 0.17)
        sound = swell(rate_hz, rng, hz, width_s)
        second = swell(rate_hz, rng, hz * rng.uniform(1.2, 2.2), 0.6 * width_s)
        place(sound, rng.uniform(0, 0.6) * second, rng.uniform(1, 3.5) * width_s * rate_hz)
        sound *= level / np.abs(sound).max()
        for centre_s in (starts_s + ends_s) / 2:
            loudness = np.exp(variation * rng.standard_normal())
            place(track, loudness * sound, centre_s * rate_hz - len(sound) / 2)
    return track


def heart_sound(
    heart: Heart, beats: SimulatedBeats, frames: int, rate_hz: float, rng: Generator
) -> Wave:
    edges_s, sound = beats.edges_s, valve_sounds(beats, frames, rate_hz, rng)
    for state, level in ((0, heart.s1_level), (2, heart.s2_level)):
        sound *= 1 - (1 - level) * disease.sound_outline(edges_s, state, frames, rate_hz)
    if heart.murmur:
        outline = disease.murmur_outline(edges_s, heart.murmur, frames, rate_hz)
        rush = unit_rms(disease.turbulence(heart.murmur, frames, rate_hz, rng))
        sound += heart.murmur_level * outline * rush
    for kind, level in heart.extra_sounds:
        sound += level * disease.extra_sound(edges_s, kind, frames, rate_hz, rng)
    return sound
