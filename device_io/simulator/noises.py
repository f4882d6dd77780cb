"""Simulated sounds with no heart in them. Each call draws a new one, of unit RMS."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from device_io.simulator import leads
from device_io.simulator.heart import Heart, SimulatedBeats
from device_io.simulator.waves import (
    Wave,
    band_noise,
    impact,
    knock,
    log_uniform,
    place,
    unit_rms,
    wander,
)

Noise = Callable[[int, float, Generator], Wave]

_IMPACT_HZ = (25, 250)


def steady(frames: int, rate_hz: float, rng: Generator) -> Wave:
    band_hz = (log_uniform(rng, 3, 40), log_uniform(rng, 80, 3000))
    return band_noise(frames, rate_hz, rng, band_hz, slope=rng.uniform(0, 3))


def rubbing(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Cloth or skin on the sensor: in fits and starts, or to and fro."""
    if rng.random() < 0.6:
        effort = np.exp(rng.uniform(0.7, 2) * wander(frames, rate_hz, rng, log_uniform(rng, 2, 15)))
    else:
        pace_hz = rng.uniform(0.5, 2.5) * np.exp(0.15 * wander(frames, rate_hz, rng, 1))
        strokes = np.abs(np.sin(2 * np.pi * np.cumsum(pace_hz) / rate_hz) + rng.uniform(0, 0.5))
        effort = strokes ** rng.uniform(1, 5) * np.exp(0.4 * wander(frames, rate_hz, rng, 6))
    return unit_rms(effort * steady(frames, rate_hz, rng))


def taps(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Fingers on the device, at random times."""
    track, sound = np.zeros(frames), impact(rate_hz, rng, _IMPACT_HZ)
    gap_s, evenness = log_uniform(rng, 0.2, 0.9), rng.uniform(1, 4)
    spread, alike = rng.uniform(0, 0.7), rng.random() < 0.6
    for at in _times(frames, rate_hz, rng, lambda: rng.gamma(evenness, gap_s / evenness)):
        sound = sound if alike else impact(rate_hz, rng, _IMPACT_HZ)
        place(track, sound * np.exp(spread * rng.standard_normal()), at)
    return unit_rms(track)


def metronome(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """One sound at a steady pace: a metronome, a drip, footsteps."""
    track, sound = np.zeros(frames), impact(rate_hz, rng, _IMPACT_HZ)
    gap_s, sway = log_uniform(rng, 0.25, 1.6), rng.choice([0, rng.uniform(0, 0.06)])
    for at in _times(frames, rate_hz, rng, lambda: gap_s * rng.normal(1, sway)):
        place(track, sound * rng.normal(1, 4 * sway), at)
    return unit_rms(track)


def ticking(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """A clock: tick and tock differ, and are nearly evenly spaced."""
    track, period_s = np.zeros(frames), rng.choice([0.5, 1, 2, log_uniform(rng, 0.35, 2)])
    tick, tock = (
        knock(rate_hz, rng, log_uniform(rng, 70, 450), log_uniform(rng, 0.002, 0.03))
        for _ in range(2)
    )
    tock *= log_uniform(rng, 0.3, 1)
    tock_after = period_s * rng.normal(0.5, 0.02) * rate_hz
    for at in _times(frames, rate_hz, rng, lambda: period_s):
        place(track, tick, at)
        place(track, tock, at + tock_after)
    return unit_rms(track)


def speech(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Voiced syllables with pauses, as they reach the chest wall."""
    pitch_hz = rng.uniform(85, 240) * np.exp(0.12 * wander(frames, rate_hz, rng, 4))
    phase = 2 * np.pi * np.cumsum(pitch_hz) / rate_hz
    voice, outline = 0.1 * steady(frames, rate_hz, rng), np.zeros(frames)
    for harmonic in range(1, int(0.45 * rate_hz / pitch_hz.max()) + 1):
        voice += np.sin(harmonic * phase) * np.exp(0.6 * wander(frames, rate_hz, rng, 6)) / harmonic
    for at in _times(frames, rate_hz, rng, lambda: 0.12 + rng.exponential(0.2)):
        syllable = np.hanning(int(rng.uniform(0.08, 0.35) * rate_hz))
        place(outline, syllable * log_uniform(rng, 0.3, 1), at)
    return unit_rms(voice * outline)


def breathing(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """A louder breath in and a softer one out, from resting to panting."""
    pace_hz = log_uniform(rng, 0.18, 1.2) * np.exp(0.1 * wander(frames, rate_hz, rng, 0.5))
    flow = np.sin(2 * np.pi * (np.cumsum(pace_hz) / rate_hz + rng.random()))
    outline = np.abs(flow) ** rng.uniform(1, 4) * np.where(flow > 0, 1, rng.uniform(0.1, 0.9))
    band_hz = (log_uniform(rng, 30, 150), log_uniform(rng, 200, 700))
    return unit_rms(outline * band_noise(frames, rate_hz, rng, band_hz))


def hum(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Mains at 50 or 60 Hz, with harmonics."""
    phase = 2 * np.pi * (rng.choice([50, 60]) + rng.normal(0, 0.1)) * np.arange(frames) / rate_hz
    track = np.sin(phase + rng.uniform(0, 2 * np.pi))
    for harmonic in range(2, 7):
        track += rng.random() ** 2 / harmonic * np.sin(harmonic * phase + rng.uniform(0, 2 * np.pi))
    return unit_rms(track)


def ecg(frames: int, rate_hz: float, rng: Generator) -> Wave:
    return unit_rms(leads.ecg(_any_beats(frames / rate_hz, rng), frames, rate_hz, rng))


def pulse(frames: int, rate_hz: float, rng: Generator) -> Wave:
    return unit_rms(leads.pulse(_any_beats(frames / rate_hz, rng), frames, rate_hz, rng))


NOISES: dict[str, Noise] = {
    noise.__name__: noise
    for noise in (steady, rubbing, taps, metronome, ticking, speech, breathing, hum, ecg, pulse)
}


def _any_beats(duration_s: float, rng: Generator) -> SimulatedBeats:
    heart = Heart(log_uniform(rng, 45, 150), irregularity=log_uniform(rng, 0.005, 0.2))
    return SimulatedBeats.draw(heart, duration_s, rng)


def _times(
    frames: int, rate_hz: float, rng: Generator, gap_s: Callable[[], float]
) -> Iterator[float]:
    """Sample numbers that lie the given gaps apart, from before the start to the end."""
    at = -rng.uniform(1, 3) * rate_hz
    while at < frames:
        yield at
        at += gap_s() * rate_hz
