"""Sounds with no heart in them, to train on: recorded ones, and imagined ones to widen them.

A few hundred recordings cannot stand for every room, so they are bent, cut up and added to.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

from device_io.simulator import noises
from device_io.simulator.waves import (
    Wave,
    band_noise,
    impact,
    log_uniform,
    place,
    tapered,
    unit_rms,
    wander,
)
from models.clip import Clip, at_speed, centred
from models.corpus import Record
from models.draws import any_speed, choose

MURMUR_BAND_HZ = (100, 600)
_KIND_WEIGHTS = {"clock_tick": 3, "loop": 4, "music": 2, "ambience": 3, "speech": 4, "cry": 2}


class Sounds:
    """Draws sounds of unit RMS at one sample rate."""

    def __init__(self, records: Sequence[Record], rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._clips: dict[str, list[Clip]] = defaultdict(list)
        for record in records:
            self._clips[record.source].append(Clip.heartless(centred(record.audio())))

    def recorded(self, frames: int, rng: Generator, slowest: float = 0.3) -> Wave:
        """A real sound, from any point, at another speed, and now and then backwards."""
        clips = self._clips[choose({k: _KIND_WEIGHTS.get(k, 1) for k in self._clips}, rng)]
        clip = clips[rng.integers(len(clips))]
        start = rng.uniform(0, len(clip.audio))
        clip = at_speed(clip, any_speed(rng, slowest, 1.7), start, frames, self._rate_hz)
        return unit_rms(clip.audio[:: rng.choice([1, 1, -1])].astype(np.float64))

    def rhythmic(self, frames: int, rng: Generator) -> Wave:
        """Loud moments of a real or an imagined sound in a pattern: claps, hooves or wipers."""
        rate_hz = self._rate_hz
        wave = self.recorded(frames, rng) if rng.random() < 0.75 else self.imagined(frames, rng)
        period_s, count = log_uniform(rng, 0.28, 2.3), rng.choice([1, 1, 2, 2, 3, 4])
        length = int(log_uniform(rng, 0.04, max(0.8 * period_s / count, 0.05)) * rate_hz)
        loudness = ndimage.uniform_filter1d(wave**2, length // 2)
        peaks = [n * frames // 4 + part.argmax() for n, part in enumerate(np.split(loudness, 4))]
        peaks.sort(key=lambda at: -loudness[at])
        taper = tapered(length, 0.5)
        grains = [
            taper * wave.take(np.arange(length) + at - length // 3, mode="wrap") for at in peaks
        ]
        phases = (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count
        gains, kinds = np.exp(0.5 * rng.standard_normal(count)), rng.integers(1, 5)
        sway, track = rng.choice([0, rng.uniform(0, 0.1)]), np.zeros(frames)
        at_s = -period_s * (1 + rng.random())
        while at_s * rate_hz < frames:
            for phase, gain in zip(phases, gains, strict=True):
                start_s = at_s + period_s * (phase + rng.normal(0, sway / 2))
                grain = grains[rng.integers(kinds)] * gain * rng.normal(1, 3 * sway)
                place(track, grain, start_s * rate_hz)
            at_s += period_s * rng.normal(1, sway)
        floor = log_uniform(rng, 0.01, 0.5) * (rng.random() < 0.6)
        return unit_rms(unit_rms(track) + floor * self.recorded(frames, rng))

    def imagined(self, frames: int, rng: Generator) -> Wave:
        make = choose({_clatter: 4, _machine: 2, _tones: 1, _laughter: 1.5, _gusts: 1.5}, rng)
        return unit_rms(make(frames, self._rate_hz, rng))


def at_level(sound: Wave, heart: NDArray[np.floating], level_db: float, rate_hz: float) -> Wave:
    """Scale a sound to lie so far over a heart, in the band where murmurs lie."""
    ratio = band_power(heart, rate_hz) / band_power(sound, rate_hz)
    return np.asarray(sound * np.sqrt(ratio * 10 ** (level_db / 10)))


def band_power(wave: NDArray[np.floating], rate_hz: float) -> float:
    return float(np.mean(np.square(signal.sosfilt(_band_pass(rate_hz), wave)))) + 1e-30


@cache
def _band_pass(rate_hz: float) -> Wave:
    band_hz = np.minimum(MURMUR_BAND_HZ, 0.48 * rate_hz)
    return np.asarray(signal.butter(6, band_hz, "band", fs=rate_hz, output="sos"))


def _clatter(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Keys, cutlery, drips or steps: a few kinds of impact, at uneven times and in bouts."""
    low_hz = log_uniform(rng, 50, 400)
    kinds = [impact(rate_hz, rng, (low_hz, 2.2 * low_hz)) for _ in range(rng.integers(1, 7))]
    gap_s, evenness = log_uniform(rng, 0.06, 0.9), log_uniform(rng, 1, 20)
    spread, rests = rng.uniform(0.1, 0.8), rng.choice([0, rng.uniform(0, 0.15)])
    track, at_s = np.zeros(frames), -rng.random()
    while at_s * rate_hz < frames:
        sound = kinds[rng.integers(len(kinds))]
        place(track, sound * rng.lognormal(0, spread), at_s * rate_hz)
        at_s += rng.gamma(evenness, gap_s / evenness) + (rng.random() < rests) * rng.exponential()
    if rng.random() < 0.6:  # The room, or the desk, rings.
        t = np.arange(int(0.3 * rate_hz)) / rate_hz
        echoes = rng.standard_normal(len(t)) * np.exp(-t / log_uniform(rng, 0.004, 0.1))
        track = signal.fftconvolve(track, echoes)[:frames]
    return unit_rms(track) + log_uniform(rng, 0.005, 0.4) * noises.steady(frames, rate_hz, rng)


def _machine(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """A motor's harmonics and a rush of air, throbbing as it turns."""
    drift = log_uniform(rng, 0.001, 0.1) * wander(frames, rate_hz, rng, 1)
    pitch_hz = log_uniform(rng, 25, 300) * np.exp(drift)
    phase, tone = 2 * np.pi * np.cumsum(pitch_hz) / rate_hz, np.zeros(frames)
    for harmonic in rng.permutation(max(int(0.45 * rate_hz / pitch_hz.max()), 1))[:6] + 1:
        tone += rng.lognormal(0, 0.8) * np.sin(harmonic * phase)
    sound = unit_rms(tone) * log_uniform(rng, 0.1, 5) + _rush(frames, rate_hz, rng)
    turns = log_uniform(rng, 0.3, 20) * np.arange(frames) / rate_hz
    return np.asarray(sound * np.exp(rng.uniform(0, 1.1) ** 2 * np.sin(2 * np.pi * turns)))


def _tones(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Beeps, bells or a tune."""
    track, at_s = np.zeros(frames), -rng.random()
    notes_hz = [log_uniform(rng, 110, 0.4 * rate_hz) for _ in range(rng.integers(1, 8))]
    t = np.arange(int(log_uniform(rng, 0.06, 1.5) * rate_hz)) / rate_hz
    outline = tapered(len(t), 0.1) * np.exp(-rng.uniform(0, 4) * t / t[-1])
    gap_s, glide = t[-1] * log_uniform(rng, 0.5, 4), rng.choice([0, rng.uniform(-0.2, 0.2)])
    while at_s * rate_hz < frames:
        turns = rng.choice(notes_hz) * t * (1 + glide * t / t[-1])
        place(track, outline * np.sin(2 * np.pi * turns), at_s * rate_hz)
        at_s += gap_s * rng.choice([1, 1, 1, 2])
    return unit_rms(track) + log_uniform(rng, 0.005, 0.3) * _rush(frames, rate_hz, rng)


def _laughter(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """A voice or a breath in quick, even bursts, as in laughing, sobbing, barking or panting."""
    pitch_hz = log_uniform(rng, 100, 400) * np.exp(0.15 * wander(frames, rate_hz, rng, 3))
    phase = 2 * np.pi * np.cumsum(pitch_hz) / rate_hz
    voice = log_uniform(rng, 0.1, 3) * _rush(frames, rate_hz, rng)
    for harmonic in range(1, int(0.48 * rate_hz / pitch_hz.max()) + 1):
        voice += rng.lognormal(0, 0.6) * np.sin(harmonic * phase)
    pace_hz = log_uniform(rng, 1.5, 6.5) * np.exp(0.1 * wander(frames, rate_hz, rng, 2))
    bursts = np.abs(np.sin(np.pi * np.cumsum(pace_hz) / rate_hz)) ** log_uniform(rng, 2, 12)
    bouts = np.exp(rng.uniform(0.2, 1.2) * wander(frames, rate_hz, rng, 1.5))
    return np.asarray(voice * (bursts + log_uniform(rng, 0.005, 0.1)) * bouts)


def _gusts(frames: int, rate_hz: float, rng: Generator) -> Wave:
    """Wind, water, traffic or a crowd: noise whose bands rise and fall, each in its own time."""
    pace_hz, depth = log_uniform(rng, 0.3, 25), rng.uniform(0.1, 1)
    first, second = (
        _rush(frames, rate_hz, rng) * np.exp(depth * wander(frames, rate_hz, rng, pace_hz))
        for _ in range(2)
    )
    return np.asarray(first + second)


def _rush(frames: int, rate_hz: float, rng: Generator) -> Wave:
    low_hz = log_uniform(rng, 20, 350)
    band_hz = (low_hz, max(low_hz * log_uniform(rng, 1.3, 15), 130))
    return band_noise(frames, rate_hz, rng, band_hz, slope=rng.uniform(-0.5, 2))
