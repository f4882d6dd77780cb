"""Real or simulated beats, altered as disease alters them. The public data hold few such hearts."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from typing import get_args

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from device_io.simulator import disease, noises
from device_io.simulator.disease import ExtraSound, Murmur
from device_io.simulator.waves import Wave, log_uniform, place, tapered, unit_rms, wander
from models.clip import UNKNOWN, Clip, retime
from models.draws import choose
from models.sounds import at_level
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
FAST_BPM = 110
_CONDITION_SHARES = {
    "soft": 0.3,
    "murmur": 0.24,
    "extra": 0.14,
    "uneven": 0.12,
    "breathing": 0.24,
    "silenced": 0.3,
}
_RHYTHM_SHARES = {"steady": 0.46, "irregular": 0.25, "premature": 0.22, "looped": 0.07}


def any_rate_bpm(rng: Generator) -> float:
    """From 35 to 190. Half are fast, since the public data hold almost no fast adult."""
    return rng.uniform(FAST_BPM, 190) if rng.random() < 0.5 else log_uniform(rng, 35, FAST_BPM)


def with_any_rhythm(clip: Clip, frames: int, rate_bpm: float, speed: float, rng: Generator) -> Clip:
    """Steady, fibrillating, with premature beats, or one beat looped as in teaching.

    It has that rate, and a systole to suit it, once it is played at that speed.
    """
    beats = clip.beats()
    first = int(rng.integers(len(beats)))
    beats = beats[first:] + beats[:first]
    period_s, jitter = speed * 60 / rate_bpm, rng.uniform(0, 0.025)
    match choose(_RHYTHM_SHARES, rng):
        case "steady":
            periods = _varying(period_s, log_uniform(rng, 0.004, 0.05), rng)
        case "irregular":
            periods = _varying(period_s, rng.uniform(0.1, 0.32), rng)
        case "premature":
            early, usual = rng.uniform(0.2, 0.45), [0] * int(rng.choice([0, 0, 0, 1, 3]))
            pattern = cycle([*usual, -early, early * rng.uniform(0.5, 1)])
            steady = _varying(period_s, 0.02, rng)
            periods = lambda: steady() * (1 + next(pattern))  # noqa: E731
        case _:
            periods, beats, jitter = _varying(period_s, 0, rng), beats[:1], 0
    # An adult's S2 starts about this long after S1, and a child's sooner.
    systole_s = speed * (0.43 - 0.0014 * rate_bpm) * rng.uniform(0.85, 1.1)
    systoles, last_s = _varying(systole_s, jitter, rng), period_s
    by_filling, by_room = rng.uniform(0, 0.35, 2) * (rng.random(2) < 0.55)

    def s1_to_s2_s(beat_s: float) -> float:
        """A short pause leaves the ventricle less to empty, and an early beat cuts it short."""
        nonlocal last_s
        change = (last_s / period_s) ** by_filling * min(beat_s / period_s, 1) ** (2 * by_room)
        last_s = beat_s
        return float(systoles() * change)

    return retime(clip, frames, lambda: min(periods(), 2.6), beats, s1_to_s2_s)


def any_conditions(rng: Generator) -> set[str]:
    """Each is drawn by itself, so that training meets every combination of them."""
    return {name for name, share in _CONDITION_SHARES.items() if rng.random() < share}


def with_conditions(
    clip: Clip, conditions: set[str], floor: Wave | None, rate_hz: float, rng: Generator
) -> Clip:
    """Alter a heart by each of `any_conditions`.

    `floor` is the noise that a real heart was recorded on. A simulated heart has none, and keeps
    both its sounds, since with only one it would be a metronome.
    """
    if len(clip.beats()) < 2:
        return clip
    (rms, peak), drop_db = loudness(clip), 0.0
    silenced = "silenced" in conditions and floor is not None
    if silenced:
        clip = _with_silent_pauses(clip, rate_hz, rng)
    if "uneven" in conditions:
        clip = _with_uneven_beats(clip, rate_hz, rng)
    if "soft" in conditions:
        # With no murmur, a lone sound is far more often S1 than S2.
        state = S2 if rng.random() < (0.6 if "murmur" in conditions else 0.82) else S1
        may_vanish = "murmur" in conditions or (state == S2 and floor is not None)
        drop_db = rng.uniform(6, 34 if may_vanish else 24 if state == S2 else 18)
        kept = None if silenced else floor
        clip = softened(clip, state, drop_db, rate_hz, kept if rng.random() < 0.6 else None)
        if "murmur" in conditions and rng.random() < 0.3:  # Little is left but the murmur.
            clip = softened(clip, S2 - state, rng.uniform(4, 16), rate_hz, kept)
    if silenced and floor is not None:
        hiss = floor if rng.random() < 0.35 else _made_steady(floor, rng)
        level = rms * log_uniform(rng, 0.05, 0.6) * 10 ** (-max(drop_db, 12) / 20)
        clip = replace(clip, audio=(clip.audio + level * unit_rms(hiss)).astype(np.float32))
    if "murmur" in conditions:
        murmur = choose(_MURMUR_SHARES, rng)
        loudest = 4 if murmur in {"ejection", "holosystolic"} else 2
        clip = with_murmur(clip, murmur, rms * log_uniform(rng, 0.12, loudest), rate_hz, rng)
    for _ in range(int("extra" in conditions) * (1 + (rng.random() < 0.15))):
        sound = rng.choice([*get_args(ExtraSound), "s3", "s3", "s3", "s4", "s4"])
        level = peak * log_uniform(rng, 0.2, 3 if sound == "mechanical_valve" else 1.3)
        clip = with_extra_sound(clip, sound, level, rate_hz, rng)
    return _with_heavy_breathing(clip, rate_hz, rng) if "breathing" in conditions else clip


def loudness(clip: Clip) -> tuple[float, float]:
    """The RMS and the peak of the louder of S1 and S2, each a median over beats."""
    sounds = [[clip.audio[beat[n] : beat[n + 1]] for beat in clip.beats()] for n in (S1, S2)]
    rms = max(np.median([np.sqrt(np.mean(s**2)) for s in each]) for each in sounds)
    return float(rms), float(max(np.median([np.abs(s).max() for s in each]) for each in sounds))


def softened(clip: Clip, state: int, drop_db: float, rate_hz: float, floor: Wave | None) -> Clip:
    """With S1 or S2 turned down. In a patient the noise under it stays, which `floor` restores."""
    outline = disease.sound_outline(_edges_s(clip, rate_hz), state, len(clip.audio), rate_hz)
    gain = 1 - (1 - 10 ** (-drop_db / 20)) * outline
    audio = gain * clip.audio + (0 if floor is None else np.sqrt(1 - gain**2) * floor)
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


def _with_silent_pauses(clip: Clip, rate_hz: float, rng: Generator) -> Clip:
    """Only S1 and S2 are left, as behind a noise gate. Or sharp edges would mark a fake."""
    gate, taper = np.zeros(len(clip.audio)), rng.uniform(0.1, 0.8)
    spare = round(rng.uniform(-0.005, 0.015) * rate_hz)
    for start, end, state in clip.runs():
        if state in {S1, S2} and (length := end - start + 2 * spare) > 1:
            place(gate, tapered(length, taper), start - spare)
    audio = clip.audio * gate.clip(max=1)
    return Clip(
        audio.astype(np.float32),
        clip.states,
        np.where(clip.states == UNKNOWN, UNKNOWN, 0).astype(np.int8),
    )


def _made_steady(wave: Wave, rng: Generator) -> Wave:
    """Noise with a wave's spectrum, and none of its events."""
    size = fft.next_fast_len(len(wave), real=True)
    spectrum = np.sqrt(ndimage.uniform_filter1d(np.abs(fft.rfft(wave, size)) ** 2, 100).clip(0))
    return np.asarray(fft.irfft(spectrum * fft.rfft(rng.standard_normal(size)), size)[: len(wave)])


def _with_heavy_breathing(clip: Clip, rate_hz: float, rng: Generator) -> Clip:
    """The sounds swell and fade with each breath, and the breath itself is often heard."""
    frames = len(clip.audio)
    pace_hz = log_uniform(rng, 0.2, 0.9) * np.exp(0.1 * wander(frames, rate_hz, rng, 0.5))
    breath = np.sin(2 * np.pi * (np.cumsum(pace_hz) / rate_hz + rng.random()))
    swell = np.exp(rng.uniform(0.15, 0.7) * breath)
    if rng.random() < 0.6:
        swell = 1 + (swell - 1) * disease.sound_outline(
            _edges_s(clip, rate_hz), S1, frames, rate_hz
        )
    audio = swell * clip.audio
    if rng.random() < 0.7:
        rush = noises.breathing(frames, rate_hz, rng)
        audio += at_level(rush, audio, rng.uniform(-18, 3), rate_hz)
    return Clip(audio.astype(np.float32), clip.states, clip.murmur)


def _varying(period_s: float, spread: float, rng: Generator) -> Callable[[], float]:
    return lambda: period_s * float(np.exp(spread * rng.standard_normal()))


def _edges_s(clip: Clip, rate_hz: float) -> Wave:
    return np.asarray(np.divide(clip.beats(), rate_hz))
