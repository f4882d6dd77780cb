"""Real or simulated beats, altered as disease alters them. The public data hold few such hearts."""

from collections.abc import Callable
from itertools import cycle
from typing import get_args

import numpy as np
from numpy.random import Generator

from device_io.simulator import disease
from device_io.simulator.disease import ExtraSound, Murmur
from device_io.simulator.waves import Wave, log_uniform, place, unit_rms, wander
from models.clip import UNKNOWN, Clip, noise_floor, retime
from models.corpus import RATE_HZ
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, SYSTOLE

_MURMUR_SHARES: dict[Murmur, float] = {
    "ejection": 0.3,
    "holosystolic": 0.16,
    "systolic": 0.08,
    "late_systolic": 0.05,
    "diastolic": 0.11,
    "rumble": 0.09,
    "to_and_fro": 0.13,
    "continuous": 0.08,
}


def with_any_rhythm(clip: Clip, frames: int, rng: Generator) -> Clip:
    """Slower, faster, fibrillating or with premature beats. Or one beat looped, as in teaching."""
    beats = clip.beats()
    first = int(rng.integers(len(beats)))
    beats = beats[first:] + beats[:first]
    own_s = float(np.median([end - s1 for s1, *_, end in beats])) / RATE_HZ
    period_s = min(own_s * log_uniform(rng, 0.85, 2.4), 2)
    match rng.choice(5, p=[0.36, 0.16, 0.18, 0.2, 0.1]):
        case 0:
            periods = _varying(period_s, 0.03, rng)
        case 1:
            periods = _varying(period_s, rng.uniform(0.1, 0.35), rng)
        case 2:
            periods = _varying(own_s * rng.uniform(0.6, 1), rng.uniform(0.12, 0.3), rng)
        case 3:
            early, usual = rng.uniform(0.2, 0.45), [0] * int(rng.choice([0, 0, 0, 1, 3]))
            pattern = cycle([*usual, -early, early * rng.uniform(0.5, 1)])
            steady = _varying(min(period_s, 1.5 * own_s), 0.02, rng)
            periods = lambda: steady() * (1 + next(pattern))  # noqa: E731
        case _:
            periods, beats = _varying(period_s, 0, rng), beats[:1]
    # Diastole can be shorter than systole, but the heart must still fill.
    shortest_s = rng.uniform(1.5, 1.8) * np.median([s2 - s1 for s1, _, s2, *_ in beats]) / RATE_HZ
    return retime(clip, frames, lambda: min(max(periods(), shortest_s), 2.6), beats)


def with_any_disease(clip: Clip, rate_hz: float, rng: Generator, *, lone_sound: bool) -> Clip:
    """One finding or several, in the combinations that valve disease gives.

    `lone_sound` allows a heart with one sound and nothing else. A simulated one is a metronome.
    """
    if len(clip.beats()) < 2:
        return clip
    rms, peak = loudness(clip)
    kind = rng.choice(["murmur", "soft", "extra"], p=[0.5, 0.24, 0.26])
    if rng.random() < 0.25:
        clip = _with_uneven_beats(clip, rate_hz, rng)
    if kind == "soft" or (kind == "murmur" and rng.random() < 0.5):
        # With no murmur, a lone sound is far more often S1 than S2.
        state = S2 if rng.random() < (0.8 if kind == "soft" else 0.6) else S1
        may_vanish = kind == "murmur" or (state == S2 and lone_sound)
        drop_db = rng.uniform(8, 36) if may_vanish else rng.uniform(6, 18)
        clip = softened(clip, state, drop_db, rate_hz, rng, keep_noise=rng.random() < 0.6)
        if kind == "murmur" and rng.random() < 0.3:  # Little is left to hear but the murmur.
            clip = softened(clip, S2 - state, rng.uniform(4, 16), rate_hz, rng, keep_noise=True)
    if kind == "murmur":
        murmur = list(_MURMUR_SHARES)[rng.choice(8, p=list(_MURMUR_SHARES.values()))]
        loudest = 4 if murmur in {"ejection", "holosystolic"} else 2
        clip = with_murmur(clip, murmur, rms * log_uniform(rng, 0.12, loudest), rate_hz, rng)
    for _ in range(int(kind == "extra") + int(rng.random() < 0.15)):
        sound = rng.choice([*get_args(ExtraSound), "s3", "s3", "s3", "s4", "s4"])
        level = peak * log_uniform(rng, 0.2, 3 if sound == "mechanical_valve" else 1.3)
        clip = with_extra_sound(clip, sound, level, rate_hz, rng)
    return clip


def loudness(clip: Clip) -> tuple[float, float]:
    """The RMS and the peak of the louder of S1 and S2, each a median over beats."""
    sounds = [[clip.audio[beat[n] : beat[n + 1]] for beat in clip.beats()] for n in (S1, S2)]
    rms = max(np.median([np.sqrt(np.mean(s**2)) for s in each]) for each in sounds)
    return float(rms), float(max(np.median([np.abs(s).max() for s in each]) for each in sounds))


def softened(
    clip: Clip, state: int, drop_db: float, rate_hz: float, rng: Generator, *, keep_noise: bool
) -> Clip:
    """With S1 or S2 turned down. In a patient the noise under it stays; in an edit it does not."""
    outline = disease.sound_outline(_edges_s(clip, rate_hz), state, len(clip.audio), rate_hz)
    gain = 1 - (1 - 10 ** (-drop_db / 20)) * outline
    audio = gain * clip.audio
    if keep_noise:
        audio += np.sqrt(1 - gain**2) * noise_floor(clip, len(audio), rng)
    return Clip(audio.astype(np.float32), clip.states, clip.murmur)


def with_murmur(clip: Clip, murmur: Murmur, rms: float, rate_hz: float, rng: Generator) -> Clip:
    frames = len(clip.audio)
    outline = disease.murmur_outline(_edges_s(clip, rate_hz), murmur, frames, rate_hz)
    outline = np.roll(outline, int(rng.uniform(-0.025, 0.025) * rate_hz)) ** rng.uniform(0.7, 1.8)
    rush = disease.turbulence(murmur, frames, rate_hz, rng)
    if rng.random() < 0.12:  # A leaflet that vibrates makes a musical murmur.
        pitch_hz = log_uniform(rng, 70, 220) * (1 + 0.25 * outline)
        tone = np.sin(2 * np.pi * np.cumsum(pitch_hz) / rate_hz)
        rush = unit_rms(rush + rng.uniform(1, 4) * tone)
    sway = np.exp(rng.uniform(0, 0.25) * wander(frames, rate_hz, rng, 1.5))
    in_a_pause = np.isin(clip.states, (SYSTOLE, DIASTOLE))
    labels = np.select([in_a_pause & (outline > 0.3), outline > 0], [1, UNKNOWN], clip.murmur)
    audio = clip.audio + rms * outline * sway * rush
    return Clip(audio.astype(np.float32), clip.states, labels.astype(np.int8))


def with_extra_sound(
    clip: Clip, kind: ExtraSound, peak: float, rate_hz: float, rng: Generator
) -> Clip:
    """A synthetic sound or, as often for a gallop, each beat's own S1 or S2 played slower."""
    edges_s, frames = _edges_s(clip, rate_hz), len(clip.audio)
    if kind not in {"s3", "s4"} or rng.random() < 0.5:
        track = disease.extra_sound(edges_s, kind, frames, rate_hz, rng)
    else:
        track, source, speed = np.zeros(frames), rng.choice([S1, S2]), rng.uniform(0.55, 1)
        anchor, delay_s = (S2, rng.uniform(0.12, 0.2)) if kind == "s3" else (S1, -0.12)
        for beat in edges_s * rate_hz:
            at = np.arange(beat[source], beat[source + 1], speed)
            sound = np.interp(at, np.arange(frames), clip.audio) * np.hanning(len(at)) ** 0.5
            middle = (beat[anchor] + beat[anchor + 1]) / 2 + delay_s * rate_hz
            place(track, sound / (np.abs(sound).max() + 1e-12), middle - len(sound) / 2)
    return Clip((clip.audio + peak * track).astype(np.float32), clip.states, clip.murmur)


def _with_uneven_beats(clip: Clip, rate_hz: float, rng: Generator) -> Clip:
    """A beat that comes early has a louder or softer S1, and ejects too little for a full S2."""
    edges_s, frames = _edges_s(clip, rate_hz), len(clip.audio)
    periods_s = edges_s[:, 4] - edges_s[:, 0]
    filling = (np.roll(periods_s, 1) / periods_s.mean()).clip(0.5, 1.3)
    audio, times_s = clip.audio.astype(np.float64), np.arange(frames) / rate_hz
    for state, power in ((S1, rng.uniform(-1.5, 1.5)), (S2, rng.uniform(0, 3.5))):
        gains = filling**power * np.exp(0.25 * rng.standard_normal(len(filling)))
        gain = np.interp(times_s, edges_s[:, state], gains)
        audio *= 1 + (gain - 1) * disease.sound_outline(edges_s, state, frames, rate_hz)
    return Clip(audio.astype(np.float32), clip.states, clip.murmur)


def _varying(period_s: float, spread: float, rng: Generator) -> Callable[[], float]:
    return lambda: period_s * float(np.exp(spread * rng.standard_normal()))


def _edges_s(clip: Clip, rate_hz: float) -> Wave:
    return np.asarray(np.divide(clip.beats(), rate_hz))
