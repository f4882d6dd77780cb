"""ECGs as clinics record them, and as a heart-sound amplifier would pass them.

The simulator's ECG is smooth and keeps its slow waves, so a network soon tells it from a heart. A
real one has notches and corners. High-passed, its P wave and QRS are two dull thuds a beat.
"""

import numpy as np
from numpy.random import Generator
from scipy import interpolate, signal

from device_io.simulator import noises
from device_io.simulator.heart import Heart, SimulatedBeats
from device_io.simulator.waves import Wave, band_noise, log_uniform, place, unit_rms, wander

_R_AT_S = 0.35
_BEAT_S = 1


def clinical_ecg(frames: int, rate_hz: float, rng: Generator) -> Wave:
    heart = Heart(log_uniform(rng, 40, 160), irregularity=log_uniform(rng, 0.003, 0.2))
    edges_s = SimulatedBeats.draw(heart, frames / rate_hz, rng).edges_s
    usual, ectopic = (_beat(edges_s[0, 2] - edges_s[0, 0], rate_hz, rng) for _ in range(2))
    ectopic_share = rng.choice([0, 0, 0, rng.uniform(0.05, 0.4)])
    track = np.zeros(frames)
    for start_s in edges_s[:, 0]:
        beat = ectopic if rng.random() < ectopic_share else usual
        place(track, beat * rng.normal(1, 0.05), (start_s - _R_AT_S) * rate_hz)
    track = unit_rms(track) * np.exp(rng.uniform(0, 0.15) * wander(frames, rate_hz, rng, 0.5))

    muscle = band_noise(frames, rate_hz, rng, (log_uniform(rng, 3, 40), log_uniform(rng, 60, 450)))
    tension = np.exp(rng.uniform(0, 0.6) * wander(frames, rate_hz, rng, 1))
    track += log_uniform(rng, 0.001, 0.1) * muscle * tension
    if rng.random() < 0.3:
        track += log_uniform(rng, 0.002, 0.1) * noises.hum(frames, rate_hz, rng)
    return unit_rms(_amplified(track, rate_hz, rng))


def _beat(systole_s: float, rate_hz: float, rng: Generator) -> Wave:
    p_at_s = _R_AT_S - rng.uniform(0.12, 0.28)
    qrs_s = log_uniform(rng, 0.06, 0.17)
    t_wave_s = rng.uniform(0.1, 0.26)
    t_at_s = _R_AT_S + systole_s * rng.uniform(0.95, 1.25) - t_wave_s
    qrs = rng.uniform(0.05, 1, rng.integers(2, 6)) ** 2
    qrs *= (-1) ** np.arange(len(qrs)) / qrs.max()
    waves = (  # start, length, and the heights at which it turns
        (p_at_s, rng.uniform(0.06, 0.12), rng.normal(0.7, 0.5, rng.integers(1, 4)) * 0.17),
        (_R_AT_S, qrs_s, qrs * rng.choice([-1, 1])),
        (t_at_s, t_wave_s, np.array([rng.uniform(-0.5, 0.8)])),
    )
    beat = np.zeros(round(_BEAT_S * rate_hz))
    for start_s, length_s, heights in waves:
        place(beat, _deflection(heights, round(length_s * rate_hz), rng), start_s * rate_hz)
    if rng.random() < 0.12:
        for spike_s in (_R_AT_S, p_at_s)[: rng.integers(1, 3)]:  # A pacemaker's.
            beat[round(spike_s * rate_hz)] += log_uniform(rng, 0.1, 2)
    return beat


def _deflection(heights: Wave, length: int, rng: Generator) -> Wave:
    """From the baseline through each height and back, with notches that every beat repeats."""
    turns = np.cumsum([0, *rng.uniform(0.4, 1, len(heights) + 1)])
    at, levels = np.linspace(0, turns[-1], length), [0, *heights, 0]
    straight = np.interp(at, turns, levels)
    rounded = interpolate.CubicHermiteSpline(turns, levels, np.zeros(len(turns)))(at)
    notches = wander(length, length, rng, rng.uniform(4, 14)) * np.hanning(length)
    wave = rounded + rng.random() ** 2 * (straight - rounded)
    return np.asarray(wave + log_uniform(rng, 0.005, 0.12) * np.abs(heights).max() * notches)


def _amplified(track: Wave, rate_hz: float, rng: Generator) -> Wave:
    low_hz = log_uniform(rng, 8, 45) if rng.random() < 0.65 else log_uniform(rng, 0.3, 3)
    corners_hz = {"high": low_hz, "low": log_uniform(rng, 35, 0.45 * rate_hz)}
    for kind, corner_hz in corners_hz.items():
        sos = signal.butter(rng.integers(1, 5), corner_hz, kind, fs=rate_hz, output="sos")
        track = signal.sosfilt(sos, track)
    if rng.random() < 0.2:  # A mains notch rings after every QRS.
        notch = signal.iirnotch(rng.choice([50, 60]), log_uniform(rng, 3, 30), fs=rate_hz)
        track = signal.lfilter(*notch, track)
    return track
