"""What disease does to a heart's sound. Each function alters simulated or real beats alike.

`edges_s` has one row a beat: the start of S1, systole, S2 and diastole, and of the next beat. A
phase runs from 0 to 4 through those four states, so 1.5 is the middle of systole.
"""

from typing import Literal

import numpy as np
from numpy.random import Generator

from device_io.simulator.waves import Wave, band_noise, knock, log_uniform, place, swell, tapered

Murmur = Literal[
    "systolic",
    "diastolic",
    "ejection",
    "holosystolic",
    "late_systolic",
    "rumble",
    "to_and_fro",
    "continuous",
]
ExtraSound = Literal[
    "s3", "s4", "ejection_click", "systolic_click", "opening_snap", "split_s2", "mechanical_valve"
]

# Each murmur's loudness, as (phase, level) corners.
_CORNERS: dict[Murmur, tuple[tuple[float, float], ...]] = {
    "ejection": ((0.8, 0), (1.45, 1), (2.1, 0)),
    "holosystolic": ((0.3, 0), (0.7, 1), (2.3, 1), (2.8, 0)),
    "late_systolic": ((1.3, 0), (1.9, 1), (2.3, 0.8), (2.6, 0)),
    "rumble": ((0, 1), (0.3, 0), (3.05, 0), (3.25, 0.8), (3.7, 0.35), (4, 1)),
    "to_and_fro": ((0.8, 0), (1.45, 1), (2.1, 0.1), (2.7, 0.8), (3.3, 0.45), (3.95, 0)),
    "continuous": ((0, 0.15), (1, 0.4), (2.3, 1), (3.2, 0.6), (4, 0.15)),
}
# The state from whose middle each sound is timed, its range of delays, and its range of pitches.
_EXTRA_SOUNDS: dict[ExtraSound, tuple[int, tuple[float, float], tuple[float, float]]] = {
    "s3": (2, (0.11, 0.2), (22, 70)),
    "s4": (0, (-0.16, -0.07), (20, 70)),
    "ejection_click": (0, (0.04, 0.09), (80, 300)),
    "systolic_click": (1, (-0.03, 0.04), (70, 300)),
    "opening_snap": (2, (0.05, 0.12), (70, 300)),
    "split_s2": (2, (0.03, 0.08), (45, 160)),
    "mechanical_valve": (2, (-0.02, 0.01), (150, 440)),
}


def murmur_outline(edges_s: Wave, murmur: Murmur, frames: int, rate_hz: float) -> Wave:
    """A murmur's loudness at each sample, from 0 to 1."""
    if murmur in _CORNERS:
        return _by_phase(edges_s, _CORNERS[murmur], frames, rate_hz)
    outline = np.zeros(frames)
    for _, systole_s, s2_s, diastole_s, next_s in edges_s:
        if murmur == "systolic":
            shape = tapered(round((s2_s - systole_s + 0.02) * rate_hz), 0.5)
            place(outline, shape, (systole_s - 0.01) * rate_hz)
        else:
            length = round(min(0.7 * (next_s - diastole_s), 0.4) * rate_hz)
            shape = tapered(length, 0.2) * np.linspace(1, 0.3, length)
            place(outline, shape, (diastole_s - 0.01) * rate_hz)
    return outline


def turbulence(murmur: Murmur, frames: int, rate_hz: float, rng: Generator) -> Wave:
    """The rush of blood that a murmur's outline shapes, with an RMS of 1."""
    low_hz = log_uniform(rng, 40, 160) / (2 if murmur == "rumble" else 1)
    return band_noise(frames, rate_hz, rng, (low_hz, low_hz * rng.uniform(2, 4)))


def sound_outline(edges_s: Wave, state: int, frames: int, rate_hz: float) -> Wave:
    """1 through each S1 (state 0) or each S2 (state 2), falling to 0 just outside it."""
    corners = {
        0: ((0, 1), (1, 1), (1.15, 0), (3.92, 0), (4, 1)),
        2: ((1.85, 0), (2, 1), (3, 1), (3.08, 0)),
    }
    return _by_phase(edges_s, corners[state], frames, rate_hz)


def extra_sound(
    edges_s: Wave, kind: ExtraSound, frames: int, rate_hz: float, rng: Generator
) -> Wave:
    """One more sound in every beat, with a peak near 1."""
    state, delays_s, pitches_hz = _EXTRA_SOUNDS[kind]
    pitch_hz, delay_s = log_uniform(rng, *pitches_hz), rng.uniform(*delays_s)
    if kind == "mechanical_valve":
        state = int(rng.choice([0, 2]))  # Mitral or aortic.
        sound, lead = knock(rate_hz, rng, pitch_hz, log_uniform(rng, 0.003, 0.012)), 0.0
    else:
        sound = swell(rate_hz, rng, pitch_hz, min(rng.uniform(0.4, 1.1) / pitch_hz, 0.025))
        lead = len(sound) / 2
    track, variation = np.zeros(frames), rng.uniform(0, 0.3)
    for middle_s in edges_s[:, state : state + 2].mean(axis=1):
        loudness = np.exp(variation * rng.standard_normal()) / np.abs(sound).max()
        place(track, loudness * sound, (middle_s + delay_s) * rate_hz - lead)
    return track


def _by_phase(
    edges_s: Wave, corners: tuple[tuple[float, float], ...], frames: int, rate_hz: float
) -> Wave:
    phases = np.tile(np.arange(5), len(edges_s))
    phase = np.interp(np.arange(frames) / rate_hz, edges_s.ravel(), phases)
    return np.asarray(np.interp(phase, *np.transpose(corners)))
