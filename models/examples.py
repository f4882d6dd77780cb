"""The segmenter's endless stream of examples: hearts, things that are not, and both at once."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from device_io.simulator.noises import NOISES, steady
from device_io.simulator.waves import Wave, log_uniform, unit_rms, wander
from models.clip import NO_HEART, UNKNOWN, Clip, at_speed, scatter
from models.corpus import RATE_HZ, Record
from models.devices import infrasound, rumble, suppress_noise, through_a_device
from models.draws import any_speed, choose
from models.electrodes import clinical_ecg
from models.hearts import Hearts
from models.sounds import Sounds
from qgate.gate.segmentation.features import FeatureSpec, frame_features
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, SYSTOLE

CROP_S = 7.68
_AUDIBLE_DB = 3.5
_NOISE_WEIGHTS = {
    "steady": 0.5,
    "rubbing": 4,
    "taps": 5,
    "metronome": 4,
    "ticking": 4,
    "speech": 1.5,
    "breathing": 1,
    "hum": 0.2,
    "ecg": 6,
    "pulse": 3,
}


class Examples:
    """Each batch depends on its generator alone, so that a resumed run repeats an unbroken one."""

    def __init__(
        self, hearts: Sequence[Record], others: Sequence[Record], spec: FeatureSpec
    ) -> None:
        self._spec = spec
        self._frames = round(CROP_S * spec.rate_hz)
        self._hearts, self._sounds = Hearts(hearts, spec.rate_hz), Sounds(others, spec.rate_hz)

    def batch(
        self, size: int, rng: Generator
    ) -> tuple[NDArray[np.float32], NDArray[np.int8], NDArray[np.int8]]:
        """Features, and each frame's state and murmur label."""
        clips = [self._example(rng) for _ in range(size)]
        centres = slice(self._spec.hop // 2, None, self._spec.hop)
        features = frame_features(np.stack([clip.audio for clip in clips]), self._spec)
        states = np.stack([clip.states[centres] for clip in clips])
        murmur = np.stack([clip.murmur[centres] for clip in clips])
        spectra = features[..., : self._spec.bins]
        drowned = [_is_drowned(*pair) for pair in zip(spectra, states, strict=True)]
        states[drowned] = murmur[drowned] = UNKNOWN
        return features, states, murmur

    def _example(self, rng: Generator) -> Clip:
        rate_hz = self._spec.rate_hz
        if rng.random() < 0.05:
            return self._lead(rng)
        if rng.random() < 0.3:
            clip = Clip.heartless(self._on_a_real_floor(self._not_heart(rng), rng))
        else:
            clip = self._hearts.draw(self._frames, rng)
            if rng.random() < 0.06:
                clip = self._interrupted(clip, rng)
        wave = unit_rms(clip.audio.astype(np.float64))
        if rng.random() < 0.12:
            wave = unit_rms(suppress_noise(wave, rate_hz, rng))
        if rng.random() < 0.72:
            wave = self._degraded(wave, rng)
        if rng.random() < 0.4:
            wave = wave + infrasound(clip, rate_hz, rng)
        return Clip(wave.astype(np.float32), clip.states, clip.murmur)

    def _degraded(self, wave: Wave, rng: Generator) -> Wave:
        """With other sounds, uneven contact and an imagined device."""
        rate_hz = self._spec.rate_hz
        if rng.random() < 0.45:
            wave += log_uniform(rng, 0.02, 0.9) * steady(self._frames, rate_hz, rng)
        if rng.random() < 0.25:
            bursts = wander(self._frames, rate_hz, rng, 1).clip(0, 1.5)
            loudness = log_uniform(rng, 0.1, 1.5) * bursts if rng.random() < 0.6 else 0.2
            wave += loudness * self._noise(rng)
        if rng.random() < 0.25:
            wave *= np.exp(0.45 * wander(self._frames, rate_hz, rng, log_uniform(rng, 0.3, 3)))
        if rng.random() < 0.85:
            wave = through_a_device(wave, rate_hz, rng)
        return wave

    def _lead(self, rng: Generator) -> Clip:
        """An ECG has come through an amplifier already, and seldom meets a second device."""
        wave = clinical_ecg(self._frames, self._spec.rate_hz, rng)
        if rng.random() < 0.4:
            wave = self._on_a_real_floor(wave, rng)
        if rng.random() < 0.25:
            wave = through_a_device(wave, self._spec.rate_hz, rng)
        return Clip.heartless(wave)

    def _on_a_real_floor(self, wave: Wave, rng: Generator) -> Wave:
        """Most often with a real device's noise, or a clean background would mark a fake."""
        if rng.random() < 0.3:
            return wave
        floor = self._hearts.floor(self._hearts.recorded(rng), self._frames, rng)
        return unit_rms(wave) + log_uniform(rng, 0.02, 0.6) * unit_rms(floor)

    def _not_heart(self, rng: Generator) -> Wave:
        frames, rate_hz = self._frames, self._spec.rate_hz
        weights = {"scattered": 10, "rhythmic": 18, "rumble": 3, "two": 5, "one": 64}
        match choose(weights, rng):
            case "scattered":
                clip = scatter(self._hearts.recorded(rng), round(2 * CROP_S * RATE_HZ), rng)
                clip = at_speed(clip, any_speed(rng), rng.uniform(0, RATE_HZ), frames, rate_hz)
                return clip.audio.astype(np.float64)
            case "rhythmic":
                return self._sounds.rhythmic(frames, rng)
            case "rumble":
                return rumble(np.zeros(frames), rate_hz, rng)
            case "two":
                second = log_uniform(rng, 0.2, 1) * self._noise(rng)
                return self._sounds.recorded(frames, rng) + second
        return self._noise(rng)

    def _noise(self, rng: Generator) -> Wave:
        match choose({"simulated": 52, "recorded": 35, "imagined": 13}, rng):
            case "simulated":
                return NOISES[choose(_NOISE_WEIGHTS, rng)](self._frames, self._spec.rate_hz, rng)
            case "recorded":
                return self._sounds.recorded(self._frames, rng)
        return self._sounds.imagined(self._frames, rng)

    def _interrupted(self, clip: Clip, rng: Generator) -> Clip:
        """The device is put on the chest late, or lifted early."""
        gone = np.arange(self._frames) < rng.uniform(0.2, 0.6) * self._frames
        gone = gone[::-1] if rng.random() < 0.5 else gone
        other = log_uniform(rng, 0.1, 3) * self._noise(rng)
        return Clip(
            np.where(gone, other, unit_rms(clip.audio.astype(np.float64))).astype(np.float32),
            np.where(gone, NO_HEART, clip.states).astype(np.int8),
            np.where(gone, 0, clip.murmur).astype(np.int8),
        )


def _is_drowned(features: NDArray[np.float32], states: NDArray[np.int8]) -> bool:
    """Where distortion has left nothing to hear, the label would teach that noise is a heart."""
    frames = [features[states == state] for state in (S1, SYSTOLE, S2, DIASTOLE)]
    if not all(map(len, frames)):
        return False
    contrast = np.ptp([each.mean(axis=0) for each in frames], axis=0).max()
    return bool(10 * contrast < _AUDIBLE_DB)
