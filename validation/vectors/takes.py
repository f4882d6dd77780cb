"""The simulated takes of the conformance vectors, each with what it must show."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from device_io.recording import Channel, Recording
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.waves import log_uniform
from qgate.gate.assessment import Assessment

Draw = Callable[[Generator], Recording]

_RING = tuple(
    Channel(name=name, position_mm=at)
    for name, at in {"top": (0, 25), "left": (25, 0), "low": (0, -25), "right": (-25, 0)}.items()
)


@dataclass(frozen=True)
class Recipe:
    """How to draw a case. Takes are drawn until one gives the `reasons` and meets the rest."""

    shows: str
    draw: Draw
    reasons: tuple[str, ...] = ()
    """The first reasons of the fail, or none for a pass."""
    policy: str = "screening"
    misses: str | None = None
    """The name of a criterion that it must miss."""
    holds: Callable[[Assessment], object] = lambda _: True


def _take(rng: Generator, **changes: Any) -> Recording:  # noqa: ANN401 - the fields of `Scene`
    scene = replace(Scene(duration_s=7), **changes)
    return simulate(scene, rng.integers(2**32).item()).recording


def _noisy(noise: str, rng: Generator, *, levels: tuple[float, float]) -> Recording:
    return _take(rng, noises={noise: log_uniform(rng, *levels)})


def _no_heart(noise: str, rng: Generator) -> Recording:
    return _take(rng, heart=None, noises={noise: 0.3}, duration_s=10, background=0.01)


def _faint(rng: Generator) -> Recording:
    return _take(rng, background=log_uniform(rng, 0.25, 0.5))


def _off_centre(rng: Generator) -> Recording:
    level = log_uniform(rng, 0.1, 0.2)
    return _take(rng, channels=_RING[:3], source_mm=(65, 10), background=level, duration_s=6)


def _unbacked(rng: Generator) -> Recording:
    """One sensor hears a faint heart, and the others only noise."""
    take = _take(rng, channels=_RING, heart=None, duration_s=6)
    heart = _take(rng, background=log_uniform(rng, 0.15, 0.35), duration_s=6)
    take.samples[:, 0] = heart.samples[:, 0]
    return take


def _filled(rng: Generator) -> Recording:
    valves = log_uniform(rng, 0.25, 0.6)
    heart = Heart(murmur="continuous", murmur_level=0.5, s1_level=valves, s2_level=valves)
    return _take(rng, heart=heart, background=log_uniform(rng, 0.03, 0.12))


def _altered(how: str, rng: Generator, **changes: Any) -> Recording:  # noqa: ANN401
    take = _take(rng, **changes)
    samples, rate_hz = take.samples, round(take.rate_hz)
    match how:
        case "knock":
            at = rng.integers(3 * rate_hz, 9 * rate_hz)
            samples[at : at + 20, 0] += 0.4 * np.hanning(20)
        case "coarse":
            samples[:] = (samples * 128).round() / 128
        case "not finite":
            samples[rate_hz] = np.nan
        case "dropouts":
            for at_s in (2, 4):
                samples[at_s * rate_hz : at_s * rate_hz + rate_hz // 5] = 0
        case "one dropout":
            samples[round(7.25 * rate_hz) : round(7.55 * rate_hz)] = 0
        case "padded":
            samples[: rate_hz // 5] = 0
        case "clipped":
            rail = np.quantile(np.abs(samples), 0.8)
            samples[:] = samples.clip(-rail, rail)
    return take


def _with_reference(role: str, how: str, rng: Generator) -> Recording:
    channels = Channel(name="1"), Channel.model_validate({"name": role, "role": role})
    take = _take(rng, channels=channels)
    lead = take.samples[:, 1]
    match how:
        case "noise":
            lead[:] = 0.003 * rng.standard_normal(len(lead))
        case "another":
            lead[:] = _take(rng, channels=channels, heart=Heart(95)).samples[:, 1]
        case "late":
            lead[:] = np.roll(lead, round(0.3 * take.rate_hz))
    return take


def _ecg(shows: str, how: str, *reasons: str) -> Recipe:
    return Recipe(shows, partial(_with_reference, "ecg", how), reasons, "timing-with-ecg")


RECIPES = {
    "clear": Recipe("A clear heart, in one window", _take),
    "knock": Recipe(
        "Three windows, and a knock whose section is dropped",
        partial(_altered, "knock", duration_s=12),
    ),
    "slow": Recipe(
        "A slow heart, for which the window grows",
        partial(_take, heart=Heart(33), duration_s=13),
        holds=lambda found: found.window_s and np.ptp(found.window_s) > 10,
    ),
    "fast": Recipe(
        "A fast heart, whose sounds are evenly spaced",
        partial(_take, heart=Heart(150), duration_s=4),
        holds=lambda found: found.sensors[0].validity and found.sensors[0].validity.clockwork,
    ),
    "resampled": Recipe(
        "A take at 4 kHz, padded with silence", partial(_altered, "padded", rate_hz=4000)
    ),
    "noiseless": Recipe("No noise, so that its floor decides", partial(_take, background=2e-4)),
    "coarse": Recipe(
        "A coarse converter, which rests between beats",
        partial(_altered, "coarse", background=0.005),
    ),
    "murmur": Recipe(
        "A systolic murmur, which counts as signal",
        partial(_take, heart=Heart(murmur="systolic", murmur_level=0.3)),
        policy="murmur",
    ),
    "murmur-1khz": Recipe(
        "A murmur at 1 kHz, where the source limits the band",
        partial(_take, heart=Heart(murmur="diastolic"), rate_hz=1000),
        policy="murmur",
    ),
    "filled": Recipe(
        "A murmur that fills both pauses, and passes by its margin",
        _filled,
        holds=lambda found: (found.snr_db or 0) < 7.5,
    ),
    "sensors": Recipe(
        "Four sensors, one of them dead",
        partial(_take, channels=_RING, source_mm=(30, 10), dead=("low",), duration_s=6),
    ),
    "off-centre": Recipe(
        "A device that lies beside the heart",
        _off_centre,
        ("low_snr",),
        holds=lambda found: "move" in found.guidance.codes,
    ),
    "unbacked": Recipe(
        "A doubtful sensor that no neighbour backs",
        _unbacked,
        ("unsegmentable",),
        misses="Backed by its neighbours",
        holds=lambda found: (v := found.sensors[0].validity) and v.score > 0.75,
    ),
    "flat": Recipe("No signal", partial(_take, dead=("1",), duration_s=2), ("no_signal",)),
    "not-finite": Recipe(
        "One sample is NaN", partial(_altered, "not finite", duration_s=2), ("non_finite",)
    ),
    "dropouts": Recipe("Two dropouts", partial(_altered, "dropouts"), ("dropouts",)),
    "one-dropout": Recipe(
        "A pass on the stretch before a dropout", partial(_altered, "one dropout", duration_s=9)
    ),
    "clipped": Recipe("Clipping", partial(_altered, "clipped"), ("clipping",)),
    "hum": Recipe("Mains hum", partial(_noisy, "hum", levels=(1, 2)), ("mains_hum",)),
    "short": Recipe("Too few cycles", partial(_take, duration_s=4.5), ("too_few_cycles",)),
    "too-short": Recipe(
        "Too short for any SNR", partial(_take, duration_s=1.5), ("too_few_cycles",)
    ),
    "rubbing": Recipe(
        "Rubbing, with a high SNR and no heart",
        partial(_no_heart, "rubbing"),
        ("unsegmentable",),
        misses="Fits the segmentation",
        holds=lambda found: "not_heart_sound" in found.sensors[0].faults,
    ),
    "clock": Recipe(
        "A ticking clock",
        partial(_no_heart, "ticking"),
        ("unsegmentable",),
        misses="Unlike a clock",
    ),
    "one-sound": Recipe(
        "One sound in each beat, and no heart",
        partial(_no_heart, "metronome"),
        ("one_sound",),
        misses="One sound, surely a heart's",
    ),
    "faint": Recipe("A faint heart", _faint, ("low_snr",)),
    "speech": Recipe(
        "Speech over the heart",
        partial(_noisy, "speech", levels=(0.05, 0.4)),
        ("background_noise",),
    ),
    "low-quality": Recipe(
        "A least quality score that is missed",
        partial(_take, background=0.07),
        ("low_quality",),
        "scored",
    ),
    "untimed": Recipe(
        "An S2 that is too soft to time",
        partial(_take, heart=Heart(s2_level=0.4)),
        ("low_timing_snr",),
        "timing",
    ),
    "pulse": Recipe(
        "A pulse that agrees", partial(_with_reference, "ppg", "sound"), (), "with-pulse"
    ),
    "ecg": _ecg("An ECG that agrees, and the intervals", "sound"),
    "ecg-missing": Recipe("No ECG channel", _take, ("witness_missing",), "timing-with-ecg"),
    "ecg-noisy": _ecg("An ECG that is only noise", "noise", "witness_noisy"),
    "ecg-swapped": _ecg("An ECG whose R peaks come before S2", "late", "sounds_swapped"),
    "ecg-another": _ecg("Another heart's ECG", "another", "witness_disagrees"),
}
