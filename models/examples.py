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
from device_io.simulator.waves import Wave, band_noise, impact, log_uniform, place, unit_rms, wander
from models.clip import NO_HEART, UNKNOWN, Clip, centred, retime, scatter
from models.corpus import RATE_HZ, Record
from models.devices import through_a_device
from models.electrodes import clinical_ecg
from qgate.gate.segmentation.features import FeatureSpec, frame_features
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, SYSTOLE

CROP_S = 7.68
_CROP = round(CROP_S * RATE_HZ)
_AUDIBLE_DB = 3.5
_SOURCE_WEIGHTS = {"circor": 42, "murmur": 11, "a": 20, "b": 13, "c": 4, "d": 4, "e": 12}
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
        self._others = [centred(record.audio()) for record in others]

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
        if rng.random() < 0.035:
            return self._lead(rng)
        if rng.random() < 0.25:
            clip, quietest = Clip.heartless(self._not_heart(rng)), 0.002
        else:
            clip, quietest = self._heart(rng), 0.05
            if rng.random() < 0.08:
                clip = self._interrupted(clip, rng)
        wave = unit_rms(clip.audio.astype(np.float64))
        if rng.random() < 0.8:
            if rng.random() < 0.5:
                wave += log_uniform(rng, quietest, 0.9) * steady(self._frames, rate_hz, rng)
            if rng.random() < 0.25:
                bursts = wander(self._frames, rate_hz, rng, 1).clip(0, 1.5)
                loudness = log_uniform(rng, 0.1, 1.5) * bursts if rng.random() < 0.6 else 0.2
                wave += loudness * self._noise(rng)
            if rng.random() < 0.2:
                wave *= np.exp(0.4 * wander(self._frames, rate_hz, rng, 0.5))
            if rng.random() < 0.85:
                wave = through_a_device(wave, rate_hz, rng)
        if rng.random() < 0.4:
            wave = wave + _infrasound(clip, rate_hz, rng)
        return Clip(wave.astype(np.float32), clip.states, clip.murmur)

    def _lead(self, rng: Generator) -> Clip:
        """An ECG has come through an amplifier already, and seldom meets a second device."""
        wave = clinical_ecg(self._frames, self._spec.rate_hz, rng)
        if rng.random() < 0.25:
            wave = through_a_device(wave, self._spec.rate_hz, rng)
        return Clip.heartless(wave)

    def _heart(self, rng: Generator) -> Clip:
        if rng.random() < 0.1:
            return self._at_speed(_simulated_heart(rng), _speed(rng, 0.8, 1.2), 0)
        clip = self._real_heart(rng)
        speed = _speed(rng) if rng.random() < 0.7 else 1
        if rng.random() < 0.22:
            clip, start = _with_another_rhythm(clip, int(2 * _CROP * speed), rng), None
        else:
            # Most of the crop should be labelled, or the step teaches little.
            start = 50 * rng.choice(np.flatnonzero(clip.states[::50] != UNKNOWN)) - _CROP // 2
        latest = max(len(clip.audio) - _CROP * speed - 1, 0)
        start = rng.uniform(0, latest) if start is None else np.clip(start, 0, latest)
        clip = self._at_speed(clip, speed, start)
        return _with_a_murmur(clip, self._spec.rate_hz, rng) if rng.random() < 0.13 else clip

    def _real_heart(self, rng: Generator) -> Clip:
        weights = {source: _SOURCE_WEIGHTS[source] for source in self._hearts}
        clips = self._hearts[_choose(weights, rng)]
        return clips[rng.integers(len(clips))]

    def _not_heart(self, rng: Generator) -> Wave:
        if rng.random() < 0.17:
            clip = scatter(self._real_heart(rng), 2 * _CROP, rng)
            scattered = self._at_speed(clip, _speed(rng), rng.uniform(0, RATE_HZ))
            return scattered.audio.astype(np.float64)
        return self._noise(rng)

    def _noise(self, rng: Generator) -> Wave:
        if rng.random() < 0.78:
            return NOISES[_choose(_NOISE_WEIGHTS, rng)](self._frames, self._spec.rate_hz, rng)
        clip = Clip.heartless(self._others[rng.integers(len(self._others))])
        clip = self._at_speed(clip, _speed(rng, 0.4, 1.5), rng.uniform(0, len(clip.audio)))
        return unit_rms(clip.audio.astype(np.float64))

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

    def _at_speed(self, clip: Clip, speed: float, start: float) -> Clip:
        """One crop at the network's rate. A clip that is too short goes round again."""
        at = start + np.arange(self._frames) * speed * RATE_HZ / self._spec.rate_hz
        span = np.arange(int(start), int(at[-1]) + 64) % len(clip.audio)
        audio = soxr.resample(clip.audio[span], RATE_HZ * speed, self._spec.rate_hz)
        nearest = at.astype(np.intp) % len(clip.audio)
        return Clip(audio[: self._frames], clip.states[nearest], clip.murmur[nearest])


def _is_drowned(features: NDArray[np.float32], states: NDArray[np.int8]) -> bool:
    """Where distortion has left nothing to hear, the label would teach that noise is a heart."""
    *sounds, pause = (features[states == state] for state in (S1, S2, DIASTOLE))
    if not all(map(len, [*sounds, pause])):
        return False
    contrast = max((sound.mean(axis=0) - pause.mean(axis=0)).max() for sound in sounds)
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


def _with_another_rhythm(clip: Clip, frames: int, rng: Generator) -> Clip:
    """Slower, faster or irregular, but with diastole never far shorter than systole."""
    beats = np.array(clip.beats())
    period_s = np.median(beats[:, 4] - beats[:, 0]) / RATE_HZ
    shortest_s = 1.7 * np.median(beats[:, 2] - beats[:, 0]) / RATE_HZ
    period_s = min(period_s * log_uniform(rng, 0.8, 2.6), 2)
    spread = rng.choice([0.03, rng.uniform(0.1, 0.35)])
    return retime(
        clip,
        frames,
        lambda: np.clip(period_s * np.exp(spread * rng.standard_normal()), shortest_s, 2.6),
        first_beat=int(rng.integers(len(beats))),
    )


def _with_a_murmur(clip: Clip, rate_hz: float, rng: Generator) -> Clip:
    """The data hold few loud murmurs and hardly a diastolic one."""
    outline, audio = np.zeros(len(clip.audio)), clip.audio
    states = ([SYSTOLE], [DIASTOLE], [SYSTOLE, DIASTOLE])[rng.choice(3, p=[0.6, 0.25, 0.15])]
    reach, taper = rng.uniform(0.4, 0.8), rng.uniform(0.2, 1)
    overlap = int(rng.uniform(0, 0.05) * rate_hz)
    for start, end, state in clip.runs():
        if state in states:
            length = end - start if state == SYSTOLE else int(reach * min(end - start, rate_hz / 2))
            fall = np.linspace(1, 1 if state == SYSTOLE else 0.4, length + 2 * overlap)
            place(outline, signal.windows.tukey(len(fall), taper) * fall, start - overlap)
    level = log_uniform(rng, 0.3, 3) * np.quantile(np.abs(audio), 0.85)
    if states == [SYSTOLE] and rng.random() < 0.4:
        # A diseased valve may close softly, leaving little to hear but its murmur.
        soft = ndimage.uniform_filter1d(1.0 * (clip.states == rng.choice([S1, S2])), 30)
        audio = audio * (1 - rng.uniform(0.4, 0.85) * soft)
    audio = audio + level * outline * simulated.turbulence(len(outline), rate_hz, rng)
    murmur = np.select([outline > 0.3, outline > 0], [1, UNKNOWN], clip.murmur)
    return Clip(audio.astype(np.float32), clip.states, murmur.astype(np.int8))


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
    duration_s = 1.5 * CROP_S
    frames = round(duration_s * RATE_HZ)
    irregularity = rng.choice([0, 0.03, rng.uniform(0.1, 0.3)])
    heart = simulated.Heart(log_uniform(rng, 30, 200), irregularity)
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
    clip = Clip.labelled(audio, beats.segments(duration_s))
    return _with_a_murmur(clip, RATE_HZ, rng) if rng.random() < 0.25 else clip


def _speed(rng: Generator, slowest: float = 0.72, fastest: float = 1.3) -> float:
    """In fortieths, as simple ratios resample in half the time."""
    return round(40 * log_uniform(rng, slowest, fastest)) / 40


def _choose(weights: dict[str, float] | dict[str, int], rng: Generator) -> str:
    shares = np.array(list(weights.values()), dtype=float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]
