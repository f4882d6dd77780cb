"""The endless stream of training examples: hearts, things that are not, and both at once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

from device_io.simulator import heart as simulated
from device_io.simulator.noises import NOISES, steady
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
from models.clip import NO_HEART, UNKNOWN, Clip, centred, noise_floor, scatter
from models.corpus import RATE_HZ, Record
from models.devices import rumble, suppress_noise, through_a_device
from models.electrodes import clinical_ecg
from models.sick_hearts import with_any_disease, with_any_rhythm
from qgate.gate.segmentation.features import FeatureSpec, frame_features
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, SYSTOLE

CROP_S = 7.68
_CROP = round(CROP_S * RATE_HZ)
_MARGIN_S = 1.2
_AUDIBLE_DB = 3.5
_OTHER_WEIGHTS = {"clock_tick": 4, "loop": 5, "music": 2, "ambience": 2}
_SOURCE_WEIGHTS = {"circor": 42, "murmur": 14, "a": 20, "b": 13, "c": 4, "d": 4, "e": 12}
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
_MURMUR_SPANS = {
    "Holosystolic": (0, 1),
    "Early-systolic": (0, 0.5),
    "Mid-systolic": (0.25, 0.75),
    "Late-systolic": (0.5, 1),
}


class Examples:
    """Each batch depends on its generator alone, so that a resumed run repeats an unbroken one."""

    def __init__(
        self, hearts: Sequence[Record], others: Sequence[Record], spec: FeatureSpec
    ) -> None:
        self._spec = spec
        self._frames = round(CROP_S * spec.rate_hz)
        self._hearts: dict[str, list[Clip]] = defaultdict(list)
        for record in hearts:
            clip = _clip_of(record)
            if len(clip.beats()) >= 3:
                murmur = record.facts.get("murmur") == "present"
                self._hearts["murmur" if murmur else record.source].append(clip)
        self._others: dict[str, list[Clip]] = defaultdict(list)
        for record in others:
            self._others[record.source].append(Clip.heartless(centred(record.audio())))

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
        if rng.random() < 0.28:
            clip = Clip.heartless(self._on_a_real_floor(self._not_heart(rng), rng))
        else:
            clip = self._heart(rng)
            if rng.random() < 0.06:
                clip = self._interrupted(clip, rng)
        wave = unit_rms(clip.audio.astype(np.float64))
        if rng.random() < 0.12:
            wave = unit_rms(suppress_noise(wave, rate_hz, rng))
        if rng.random() < 0.72:
            wave = self._degraded(wave, rng)
        if rng.random() < 0.4:
            wave = wave + _infrasound(clip, rate_hz, rng)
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
        floor = noise_floor(self._real_heart(rng), _CROP, rng)[:: RATE_HZ // self._spec.rate_hz]
        return unit_rms(wave) + log_uniform(rng, 0.02, 0.6) * unit_rms(floor.astype(np.float64))

    def _heart(self, rng: Generator) -> Clip:
        """A crop of a heart. Disease is added to a longer one, so that it reaches both ends."""
        is_simulated, sick = rng.random() < 0.08, rng.random() < 0.4
        margin = round(_MARGIN_S * self._spec.rate_hz) if sick else 0
        frames = self._frames + 2 * margin
        clip = _simulated_heart(rng) if is_simulated else self._real_heart(rng)
        speed = _speed(rng) if rng.random() < 0.7 and not is_simulated else 1
        span = int(frames * speed * RATE_HZ / self._spec.rate_hz) + 64
        # Most of the crop should be labelled, or the step teaches little.
        start = 50 * rng.choice(np.flatnonzero(clip.states[::50] != UNKNOWN)) - span // 2
        start = int(np.clip(start, 0, max(len(clip.audio) - span, 0)))
        whole = np.count_nonzero(clip.states[start : start + span] != UNKNOWN) == span
        if not is_simulated and (rng.random() < 0.22 or (sick and not whole)):
            start = int(rng.integers(RATE_HZ))
            clip = with_any_rhythm(clip, start + span, rng)
        clip = self._at_speed(clip, speed, start, frames)
        if sick:
            clip = with_any_disease(clip, self._spec.rate_hz, rng, lone_sound=not is_simulated)
        return clip[margin : margin + self._frames]

    def _real_heart(self, rng: Generator) -> Clip:
        weights = {source: _SOURCE_WEIGHTS[source] for source in self._hearts}
        clips = self._hearts[_choose(weights, rng)]
        return clips[rng.integers(len(clips))]

    def _not_heart(self, rng: Generator) -> Wave:
        kind = rng.random()
        if kind < 0.12:
            clip = scatter(self._real_heart(rng), 2 * _CROP, rng)
            scattered = self._at_speed(clip, _speed(rng), rng.uniform(0, RATE_HZ), self._frames)
            return scattered.audio.astype(np.float64)
        if kind < 0.2:
            return _in_time(self._recorded_noise(rng), self._spec.rate_hz, rng)
        if kind < 0.24:
            return rumble(np.zeros(self._frames), self._spec.rate_hz, rng)
        if kind < 0.3:
            return self._recorded_noise(rng) + log_uniform(rng, 0.2, 1) * self._noise(rng)
        return self._noise(rng)

    def _noise(self, rng: Generator) -> Wave:
        if rng.random() < 0.58:
            return NOISES[_choose(_NOISE_WEIGHTS, rng)](self._frames, self._spec.rate_hz, rng)
        return self._recorded_noise(rng)

    def _recorded_noise(self, rng: Generator) -> Wave:
        clips = self._others[_choose({k: _OTHER_WEIGHTS.get(k, 1) for k in self._others}, rng)]
        clip = clips[rng.integers(len(clips))]
        start = rng.uniform(0, len(clip.audio))
        clip = self._at_speed(clip, _speed(rng, 0.3, 1.7), start, self._frames)
        return unit_rms(clip.audio[:: rng.choice([1, 1, -1])].astype(np.float64))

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

    def _at_speed(self, clip: Clip, speed: float, start: float, frames: int) -> Clip:
        """One crop at the network's rate. A clip that is too short goes round again."""
        at = start + np.arange(frames) * speed * RATE_HZ / self._spec.rate_hz
        span = np.arange(int(start), int(at[-1]) + 64) % len(clip.audio)
        audio = soxr.resample(clip.audio[span], RATE_HZ * speed, self._spec.rate_hz)
        nearest = at.astype(np.intp) % len(clip.audio)
        return Clip(audio[:frames], clip.states[nearest], clip.murmur[nearest])


def _is_drowned(features: NDArray[np.float32], states: NDArray[np.int8]) -> bool:
    """Where distortion has left nothing to hear, the label would teach that noise is a heart."""
    frames = [features[states == state] for state in (S1, SYSTOLE, S2, DIASTOLE)]
    if not all(map(len, frames)):
        return False
    contrast = np.ptp([each.mean(axis=0) for each in frames], axis=0).max()
    return bool(10 * contrast < _AUDIBLE_DB)


def _clip_of(record: Record) -> Clip:
    """Murmurs are labelled only where the data set says when in the beat they fall."""
    clip = Clip.labelled(centred(record.audio()), record.segments)
    facts = record.facts
    if facts.get("murmur") != "absent" and facts.get("class") != "normal":
        clip.murmur[np.isin(clip.states, (SYSTOLE, DIASTOLE))] = UNKNOWN
    if facts.get("murmur") == "present" and facts["systolic_murmur"] in _MURMUR_SPANS:
        first, last = _MURMUR_SPANS[facts["systolic_murmur"]]
        for start, end, state in clip.runs():
            if state == SYSTOLE:
                clip.murmur[
                    start + int(first * (end - start)) : start + int(last * (end - start))
                ] = 1
            elif state == DIASTOLE and facts["diastolic_murmur"] == "nan":
                clip.murmur[start:end] = 0
    clip.murmur[clip.states == UNKNOWN] = UNKNOWN
    return clip


def _in_time(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """The loudest moment of a real sound, over and over, as from a machine, a drum or a clock."""
    length = int(log_uniform(rng, 0.05, 0.45) * rate_hz)
    loudest = int(ndimage.uniform_filter1d(wave**2, length // 2).argmax())
    sound = wave.take(np.arange(length) + loudest - length // 3, mode="wrap") * tapered(length, 0.5)
    gap_s, sway = log_uniform(rng, 0.3, 1.5), rng.choice([0, rng.uniform(0, 0.08)])
    track, at_s = np.zeros(len(wave)), -rng.random()
    while at_s * rate_hz < len(wave):
        place(track, sound * rng.normal(1, 3 * sway), at_s * rate_hz)
        at_s += gap_s * rng.normal(1, sway)
    return unit_rms(track)


def _infrasound(clip: Clip, rate_hz: float, rng: Generator) -> Wave:
    """Drift and tremor, or the chest wall's own heave. Neither makes a heart sound any less one."""
    if rng.random() < 0.6 or not np.isin(clip.states, (S1, S2)).any():
        band_hz = (0.3, log_uniform(rng, 1, 12))
        return log_uniform(rng, 0.3, 30) * band_noise(len(clip.audio), rate_hz, rng, band_hz)
    low_pass = signal.butter(4, log_uniform(rng, 3, 14), fs=rate_hz, output="sos")
    heave = signal.sosfilt(low_pass, rng.standard_normal(NO_HEART + 2)[clip.states])
    return log_uniform(rng, 0.3, 6) * unit_rms(heave - heave.mean())


def _simulated_heart(rng: Generator) -> Clip:
    """Makers test with synthetic hearts, and only these reach both ends of the range of rates."""
    duration_s = CROP_S + 2 * _MARGIN_S + 0.5
    frames = round(duration_s * RATE_HZ)
    irregularity = rng.choice([0, 0.03, rng.uniform(0.1, 0.3)])
    prematurity = rng.uniform(0.15, 0.4) if rng.random() < 0.1 else 0
    heart = simulated.Heart(log_uniform(rng, 30, 200), irregularity, prematurity=prematurity)
    beats = simulated.SimulatedBeats.draw(heart, duration_s, rng)
    if rng.random() < 0.55:
        audio = unit_rms(simulated.valve_sounds(beats, frames, RATE_HZ, rng))
    else:
        # A mechanical valve clicks. But clicks as even as a fast heart's are a clock's.
        pitches_hz = (30, 300 if heart.rate_bpm < 110 else 90)
        audio = np.zeros(frames)
        for state in (S1, S2):
            sound = impact(RATE_HZ, rng, pitches_hz) * rng.uniform(0.5, 1)
            middle = np.average(np.arange(len(sound)), weights=sound**2)
            for centre_s in beats.edges_s[:, state : state + 2].mean(axis=1):
                place(audio, sound, centre_s * RATE_HZ - middle)
        audio = unit_rms(audio)
    audio += log_uniform(rng, 0.003, 0.7) * steady(frames, RATE_HZ, rng)
    return Clip.labelled(audio, beats.segments(duration_s))


def _speed(rng: Generator, slowest: float = 0.64, fastest: float = 1.3) -> float:
    """In fortieths, as simple ratios resample in half the time."""
    return round(40 * log_uniform(rng, slowest, fastest)) / 40


def _choose(weights: dict[str, float] | dict[str, int], rng: Generator) -> str:
    shares = np.array(list(weights.values()), dtype=float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]
