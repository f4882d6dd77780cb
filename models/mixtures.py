"""Hearts with other sound laid over them, from which a network learns to tell its level.

Mixing gives an exact label for nothing: the added sound's power over the heart's in 100-600 Hz.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage

from device_io.simulator.noises import NOISES, breathing, steady
from device_io.simulator.waves import Wave, band_noise, log_uniform, unit_rms, wander
from models.clip import Clip
from models.corpus import RATE_HZ, Record
from models.devices import infrasound, muffle, respond, suppress_noise, through_a_device
from models.draws import choose
from models.hearts import Hearts
from models.sounds import Sounds, at_level, band_power
from qgate.gate.segmentation.features import WideSpec, wide_features

CROP = round(10.24 * RATE_HZ)
NOTHING_DB, ALL_DB = -40, 40
"""The levels that stand for a heart with nothing added, and for a sound with no heart."""
_USES_OF_A_HEART = 3
_SIMULATED_SHARE, _LOW_RATE_SHARE, _HISS_SHARE = 0.22, 0.21, 0.23
_OTHER_SOUNDS = {
    "recorded": 47,
    "two": 7,
    "reshaped": 6,
    "rhythmic": 6,
    "imagined": 22,
    "simulated": 12,
}
_SIMULATED = {
    "steady": 1,
    "rubbing": 5,
    "taps": 2,
    "metronome": 1,
    "ticking": 1,
    "speech": 2,
    "hum": 1,
}


class Mixtures:
    def __init__(self, hearts: Sequence[Record], others: Sequence[Record]) -> None:
        self._hearts = Hearts(hearts, RATE_HZ, simulated_share=_SIMULATED_SHARE)
        # Breathing belongs to the patient, and the hearts bring their own.
        self._sounds = Sounds([each for each in others if each.source != "lung"], RATE_HZ)

    def stock(
        self, count: int, spec: WideSpec, seed: int
    ) -> tuple[NDArray[np.float16], NDArray[np.float32]]:
        """The features and the levels of so many mixtures."""
        features = np.empty((count, CROP // spec.hop, spec.width), np.float16)
        levels_db = np.empty(count, np.float32)
        # Each heart is heard several times, as making it takes longest.
        for first in range(0, count, _USES_OF_A_HEART):
            mixtures = self._of_one(np.random.default_rng([seed, first]))
            for n, (wave, level_db) in zip(range(first, count), mixtures, strict=False):
                features[n] = wide_features(wave[np.newaxis].astype(np.float32), spec)
                levels_db[n] = level_db
        return features, levels_db

    def _of_one(self, rng: Generator) -> Iterator[tuple[Wave, float]]:
        clip = self._hearts.draw(CROP, rng, always=["murmur"] if rng.random() < 0.18 else [])
        for _ in range(_USES_OF_A_HEART):
            heart, sound = _as_recorded(clip, rng), self._other_sound(rng)
            if rng.random() < _LOW_RATE_SHARE:
                top_hz = log_uniform(rng, 360, 750)
                heart, sound = _up_to(top_hz, heart), _up_to(top_hz, sound)
            level_db = _any_level_db(rng)
            if level_db == NOTHING_DB or band_power(sound, RATE_HZ) < 1e-6:
                wave, level_db = heart, NOTHING_DB
            else:
                wave = unit_rms(heart + at_level(sound, heart, level_db, RATE_HZ))
            if rng.random() < 0.35:
                wave = through_a_device(wave, RATE_HZ, rng)
            if rng.random() < 0.15:
                wave = wave + infrasound(clip, RATE_HZ, rng)
            yield wave, level_db

    def _other_sound(self, rng: Generator) -> Wave:
        match choose(_OTHER_SOUNDS, rng):
            case "recorded":
                sound = self._sounds.recorded(CROP, rng, slowest=0.55)
            case "two":
                first, second = (self._sounds.recorded(CROP, rng, slowest=0.55) for _ in range(2))
                sound = first + log_uniform(rng, 0.2, 1) * second
            case "reshaped":  # One sound's timbre, which comes and goes as another does.
                timbre, timing = (self._sounds.recorded(CROP, rng, slowest=0.55) for _ in range(2))
                power = ndimage.uniform_filter1d(timing**2, round(log_uniform(rng, 20, 200)))
                sound = timbre * np.sqrt(power.clip(0))
            case "rhythmic":
                sound = self._sounds.rhythmic(CROP, rng)
            case "imagined":
                sound = self._sounds.imagined(CROP, rng)
            case _:
                sound = NOISES[choose(_SIMULATED, rng)](CROP, RATE_HZ, rng)
        path = rng.random()
        if path < 0.35:
            return muffle(sound, RATE_HZ, rng, (100, 450))
        return unit_rms(respond(sound, RATE_HZ, rng)) if path < 0.5 else unit_rms(sound)


def _any_level_db(rng: Generator) -> float:
    """Most lie where the decision is hardest."""
    match choose({"nothing": 33, "any": 37, "just drowned": 22, "no heart": 8}, rng):
        case "nothing":
            return NOTHING_DB
        case "any":
            return rng.uniform(-20, 22)
        case "just drowned":
            return rng.uniform(6, 13)
    return ALL_DB


def _as_recorded(clip: Clip, rng: Generator) -> Wave:
    """The heart as some stethoscope gives it, with whatever that adds. None of this is labelled."""
    wave = unit_rms(clip.audio.astype(np.float64))
    match choose(
        {"as it is": 45, "low-pitched": 23, "another sensor": 17, "another device": 15}, rng
    ):
        case "low-pitched":
            wave = muffle(wave, RATE_HZ, rng, (50, 220))
            hiss = at_level(steady(CROP, RATE_HZ, rng), wave, rng.uniform(-35, -3), RATE_HZ)
            wave = wave + hiss * (hiss.std() < 0.3)
        case "another sensor":
            wave = respond(wave, RATE_HZ, rng)
        case "another device":
            wave = through_a_device(wave, RATE_HZ, rng)
    if rng.random() < _HISS_SHARE:  # The device's own, which never varies and has no colour.
        band_hz, slope = (15, log_uniform(rng, 700, 3000)), rng.choice([0, 1, 1, 2 * rng.random()])
        hiss = band_noise(CROP, RATE_HZ, rng, band_hz, slope)
        wave = unit_rms(wave) + log_uniform(rng, 0.03, 0.7) * hiss
    if rng.random() < 0.06:  # Panting, as after exertion.
        breath = muffle(breathing(CROP, RATE_HZ, rng), RATE_HZ, rng, (150, 400))
        wave = wave + at_level(breath, wave, rng.uniform(-3, 6), RATE_HZ)
    if rng.random() < 0.05:
        wave = suppress_noise(unit_rms(wave), RATE_HZ, rng)
    if rng.random() < 0.1:  # Uneven contact.
        wave = wave * np.exp(0.35 * wander(CROP, RATE_HZ, rng, log_uniform(rng, 0.3, 2)))
    return unit_rms(wave)


def _up_to(top_hz: float, wave: Wave) -> Wave:
    return np.asarray(fft.irfft(fft.rfft(wave) * (fft.rfftfreq(CROP, 1 / RATE_HZ) < top_hz)))
