"""A real heart's own sounds, played again as disease, exertion or clothing would change them.

None of this is shared with the code that trains a model, so it tests more than what was taught.
Noise and breathing stay under the softer heart sound, so that a listener could use every take.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, compress
from typing import Any, Literal, Self

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from device_io.simulator.heart import Segment
from device_io.simulator.waves import Wave, band_noise, place, tapered, unit_rms
from qgate.qualification.sounds import (
    RATE_HZ,
    TAKE,
    breaths,
    clothing_hz,
    laid_over,
    through_clothing,
)

_FEWEST_BEATS = 5
_MOST_BEATS = 30
_SHORTEST_BEAT_S = 0.28
_NOISE_UNDER_DB = 10
"""The noise between the sounds is kept at least this far under the softer one."""
_BREATHING_DB = -6
_USUAL_BEAT_DB = 5
_SPECTRUM = 128
_RUMBLE = signal.butter(2, 20, "high", fs=RATE_HZ, output="sos")
_MURMURS: dict[str, tuple[list[float], list[float]]] = {
    "ejection": ([0.05, 0.55, 0.95], [0, 1, 0]),
    "holosystolic": ([0, 0.2, 0.95, 1.05], [0, 0.8, 0.8, 0]),
    "diastolic": ([1, 1.12, 1.8], [0, 1, 0]),
    "continuous": ([0, 1, 2], [0.25, 0.8, 0.25]),
}
"""Each murmur's outline through a beat, in which S1 starts at 0, S2 at 1, and the next S1 at 2."""


@dataclass(frozen=True)
class Alteration:
    """What to change. Whatever is left at its default stays as the heart had it."""

    rate_bpm: float | None = None
    rhythm: Literal["regular", "fibrillation", "bigeminy"] = "regular"
    s2_over_s1_db: float | None = None
    murmur: Literal["ejection", "holosystolic", "diastolic", "continuous"] | None = None
    third_sound: bool = False
    breathing: bool = False
    clothing: bool = False


CONDITIONS: dict[str, dict[str, Any]] = {
    "38 beats a minute": {"rate_bpm": 38},
    "135 beats a minute": {"rate_bpm": 135},
    "165 beats a minute": {"rate_bpm": 165},
    "185 beats a minute": {"rate_bpm": 185},
    "fibrillation": {"rhythm": "fibrillation"},
    "bigeminy": {"rhythm": "bigeminy"},
    "S2 20 dB under S1": {"s2_over_s1_db": -20},
    "S1 15 dB under S2": {"s2_over_s1_db": 15},
    "an ejection murmur": {"murmur": "ejection"},
    "a holosystolic murmur": {"murmur": "holosystolic"},
    "a diastolic murmur": {"murmur": "diastolic"},
    "a loud S3": {"third_sound": True},
    "heavy breathing": {"breathing": True},
    "clothing": {"clothing": True},
}
FAST_AND_SOFT = {
    f"{rate_bpm} beats a minute with S2 20 dB under S1": Alteration(rate_bpm, s2_over_s1_db=-20)
    for rate_bpm in (135, 165)
}
"""The pairs that fever, pregnancy and mitral stenosis make common."""


def pairs_of_conditions() -> dict[str, Alteration]:
    """Every pair that can go together. Over 150 a minute no S3 or early beat has room."""
    pairs = {
        f"{first} with {second}": Alteration(**CONDITIONS[first], **CONDITIONS[second])
        for first, second in combinations(CONDITIONS, 2)
        if CONDITIONS[first].keys().isdisjoint(CONDITIONS[second])
    }
    return {
        name: pair
        for name, pair in pairs.items()
        if (pair.rate_bpm or 0) <= 150 or not (pair.third_sound or pair.rhythm == "bigeminy")
    }


@dataclass(frozen=True)
class HeartSounds:
    """The sounds of one recording, cut out, and the spectrum of the noise between them."""

    beats: Sequence[tuple[Wave, Wave]]
    """S1 and S2."""
    noise_psd: Wave
    rate_bpm: float

    @classmethod
    def cut(cls, audio: Wave, segments: Sequence[Segment]) -> Self | None:
        """None if too few whole beats are marked."""
        audio = signal.sosfiltfilt(_RUMBLE, audio)
        beats = [
            [audio[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)] for start_s, end_s, _ in four]
            for four in (segments[n : n + 4] for n in range(1, len(segments) - 4))
            if [state for *_, state in four] == ["s1", "systole", "s2", "diastole"]
            and four[3][0] - four[0][1] < 1
        ]
        beats = [beat for beat in beats if all(part.any() for part in beat)][:_MOST_BEATS]
        if beats:  # A beat that is much louder than the rest holds a knock or a cough.
            db = 20 * np.log10([[np.linalg.norm(beat[n]) for n in (0, 2)] for beat in beats])
            beats = list(compress(beats, (abs(db - np.median(db, 0)) < _USUAL_BEAT_DB).all(1)))
        if len(beats) < _FEWEST_BEATS:
            return None
        psds = [
            np.median([signal.periodogram(b[n], RATE_HZ, "hann", _SPECTRUM)[1] for b in beats], 0)
            for n in (1, 3)
        ]
        period = np.median([sum(map(len, beat)) for beat in beats])
        return cls([(b[0], b[2]) for b in beats], np.minimum(*psds), float(60 * RATE_HZ / period))

    @property
    def rms(self) -> Wave:
        """That of the usual S1, and of the usual S2."""
        return np.asarray(np.median([[sound.std() for sound in beat] for beat in self.beats], 0))

    @property
    def noise_rms(self) -> float:
        return float(np.sqrt(self.noise_psd.sum() * RATE_HZ / _SPECTRUM))

    def played(self, change: Alteration, rng: Generator) -> tuple[Wave, float]:
        """A take of 15 s, and its true rate. Systole shortens as the rate rises."""
        rate_bpm = change.rate_bpm or self.rate_bpm
        s1_to, s2_to = s1_rms, s2_rms = self.rms
        if change.s2_over_s1_db is not None:
            ratio = 10 ** (change.s2_over_s1_db / 20)
            s1_to, s2_to = max(s1_rms, s2_rms) * np.array([1, ratio]) / max(1, ratio)

        heart, softer = np.zeros(TAKE), min(s1_to, s2_to)
        beats = list(_beat_times(rate_bpm, change.rhythm, rng))
        breath_hz, sway = rng.uniform(0.2, 0.4), 0.3 if change.rhythm == "fibrillation" else 0.05
        for number, (s1_s, s2_s, next_s) in enumerate(beats):
            s1, s2 = self.beats[number % len(self.beats)]
            swell = (1 + 0.2 * np.sin(2 * np.pi * breath_hz * s1_s)) * rng.lognormal(0, sway)
            place(heart, swell * s1_to / s1_rms * _within(s1, 0.6 * (s2_s - s1_s)), s1_s * RATE_HZ)
            place(heart, s2_to / s2_rms * _within(s2, 0.55 * (next_s - s2_s)), s2_s * RATE_HZ)
            if change.third_sound:
                after_s = min(0.15, 0.55 * (next_s - s2_s))
                place(heart, 0.7 * s2_to * _third_sound(), (s2_s + after_s) * RATE_HZ)

        if change.breathing:
            breath = laid_over(heart, breaths(TAKE, rng), _BREATHING_DB) - heart
            heart += breath * min(1, softer / 2 / breath.std())
        if change.murmur:
            heart += rng.uniform(0.4, 1) * max(s1_to, s2_to) * _murmur(change.murmur, beats, rng)
        heart += min(self.noise_rms, softer * 10 ** (-_NOISE_UNDER_DB / 20)) * self._noise(rng)
        if change.clothing:
            heart = through_clothing(heart, clothing_hz(rng))
        return heart, 60 * len(beats) / (beats[-1][2] - beats[0][0])

    def _noise(self, rng: Generator) -> Wave:
        """Steady noise of unit RMS, with the recording's own spectrum."""
        hz = fft.rfftfreq(_SPECTRUM, 1 / RATE_HZ)
        shape = np.sqrt(np.interp(fft.rfftfreq(TAKE, 1 / RATE_HZ), hz, self.noise_psd))
        noise = signal.sosfilt(_RUMBLE, fft.irfft(shape * fft.rfft(rng.standard_normal(TAKE))))
        return unit_rms(noise)


def _beat_times(rate_bpm: float, rhythm: str, rng: Generator) -> Iterator[tuple[float, ...]]:
    """When each beat's S1 and S2 start, and the next beat does, from before the take to its end."""
    s1_s, early = -rng.uniform(0, 60 / rate_bpm), bool(rng.integers(2))
    while s1_s < TAKE / RATE_HZ:
        early = not early
        share = rng.lognormal(0, 0.2 if rhythm == "fibrillation" else 0.02)
        if rhythm == "bigeminy":
            share *= 0.72 if early else 1.28
        period_s = max(share * 60 / rate_bpm, _SHORTEST_BEAT_S)
        yield s1_s, s1_s + min(0.43 - 0.0014 * rate_bpm, 0.6 * period_s), s1_s + period_s
        s1_s += period_s


def _within(sound: Wave, longest_s: float) -> Wave:
    """The loudest stretch of a sound that fits, with soft edges."""
    length = min(len(sound), round(longest_s * RATE_HZ))
    start = np.convolve(np.square(sound), np.hanning(length), "valid").argmax()
    return sound[start : start + length] * tapered(length, 0.25)


def _murmur(kind: str, beats: Sequence[tuple[float, ...]], rng: Generator) -> Wave:
    starts_s = [*(at_s for beat in beats for at_s in beat[:2]), beats[-1][2]]
    phase = np.interp(np.arange(TAKE) / RATE_HZ, starts_s, np.arange(len(starts_s))) % 2
    band_hz = rng.uniform(50, 110), rng.uniform(200, 400)
    return np.interp(phase, *_MURMURS[kind]) * band_noise(TAKE, RATE_HZ, rng, band_hz)


def _third_sound() -> Wave:
    """A thud of 60 ms at 40 Hz, of unit RMS."""
    times_s = np.arange(0, 0.06, 1 / RATE_HZ)
    return unit_rms(np.sin(2 * np.pi * 40 * times_s) * np.hanning(len(times_s)))
