"""Does the direction point at the heart, and does it pay to follow it?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from device_io.profiles import load_profile
from device_io.recording import Recording
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.waves import log_uniform
from qgate.gate.assessment import Assessment
from validation.figures import Figure, Section, share
from validation.setting import Setting
from validation.studies.live.following import FIRST_USEFUL_S, Follower, until

_TAKES = {"sound": 200, "dead": 80, "uneven": 80}
_NEAREST_MM, _FURTHEST_MM = 20, 100
_STEP_MM = 25
_FAR_MM = 55
"""Nearer than this, a step can carry the pad's outer sensor past the heart."""
_CONTACT_DB = 3
_SPOKEN_DEG = 45
"""The operator is told one of eight directions."""


@dataclass(frozen=True)
class Steered:
    pointed: bool
    far: bool
    gain_db: float = 0


def study(setting: Setting) -> Iterator[Section]:
    pads = [pad for pad, count in _TAKES.items() for _ in range(count)]
    results = setting.each(_steer, pads)
    sound, dead, uneven = ([take for of, take in results if of == pad] for pad in _TAKES)
    yield Section(
        title="Direction",
        method=f"Simulated takes on `patch-6`, with the heart {_NEAREST_MM} to {_FURTHEST_MM} mm "
        "from its centre, 50 to 120 bpm, and speech, breathing or rubbing in half of them. The "
        f"direction is the one of eight that is spoken at {FIRST_USEFUL_S} s, and giving none is a "
        f"miss. The pad is then moved {_STEP_MM} mm that way. The best sensor's SNR is compared "
        "between whole takes before and after.",
        figures=[
            share("Direction within 45°", [take.pointed for take in sound]).at_least(90),
            share("With one sensor dead", [take.pointed for take in dead]),
            share(
                f"With contact uneven by {_CONTACT_DB} dB (standard deviation)",
                [take.pointed for take in uneven],
            ),
            share("Following it raised the SNR", [take.gain_db > 0 for take in sound]).at_least(50),
            share(
                f"The same, with the heart over {_FAR_MM} mm away",
                [take.gain_db > 0 for take in sound if take.far],
            ),
            Figure(
                label="Median rise",
                value=round(median(take.gain_db for take in sound), 1),
                unit=" dB",
                basis=f"{len(sound)} takes",
            ),
        ],
    )


def _steer(setting: Setting, pad: str, rng: Generator) -> tuple[str, Steered]:
    follower, seed = Follower.of(setting), int(rng.integers(2**32))
    true_deg, distance_mm = rng.uniform(0, 360), rng.uniform(_NEAREST_MM, _FURTHEST_MM)
    scene, far = _scene(_towards(true_deg, distance_mm), rng), distance_mm > _FAR_MM
    if pad == "dead":
        scene = replace(scene, dead=(str(rng.choice([each.name for each in scene.channels])),))
    take = simulate(scene, seed).recording
    if pad == "uneven":
        take = _unevenly_held(take, simulate(replace(scene, heart=None), seed).recording, rng)

    degrees = follower.look(until(take, FIRST_USEFUL_S)).guidance.direction_deg
    if degrees is None:
        return pad, Steered(pointed=False, far=far)
    spoken_deg = _SPOKEN_DEG * round(degrees / _SPOKEN_DEG)
    pointed = abs((spoken_deg - true_deg + 180) % 360 - 180) <= 45
    if pad != "sound":
        return pad, Steered(pointed, far)
    x_mm, y_mm = scene.source_mm - _towards(spoken_deg, _STEP_MM)
    moved = simulate(replace(scene, source_mm=(x_mm, y_mm)), seed).recording
    gain_db = _best_db(follower.assess(moved)) - _best_db(follower.assess(take))
    return pad, Steered(pointed, far, gain_db)


def _scene(source_mm: NDArray[np.float64], rng: Generator) -> Scene:
    background = log_uniform(rng, 0.02, 0.15)
    noise = {str(rng.choice(["speech", "breathing", "rubbing"])): background * rng.uniform(0.3, 1)}
    return Scene(
        channels=load_profile("patch-6").channels,
        heart=Heart(rate_bpm=rng.uniform(50, 120)),
        source_mm=(source_mm[0], source_mm[1]),
        background=background,
        noises=noise if rng.random() < 0.5 else {},
    )


def _unevenly_held(take: Recording, noise: Recording, rng: Generator) -> Recording:
    gains = 10 ** (rng.normal(0, _CONTACT_DB, len(take.channels)) / 20)
    return replace(take, samples=noise.samples + gains * (take.samples - noise.samples))


def _towards(degrees: float, distance_mm: float) -> NDArray[np.float64]:
    return np.multiply(
        distance_mm, [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], dtype=np.float64
    )


def _best_db(assessment: Assessment) -> float:
    return max((each.snr_db for each in assessment.sensors if each.snr_db is not None), default=0)
