"""Whole takes, made from real recordings or simulated, for calibration and for validation."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from device_io.recording import Channel
from device_io.simulator import Scene, simulate
from device_io.simulator.disease import Murmur
from device_io.simulator.noises import NOISES
from device_io.simulator.waves import log_uniform
from models import sick_hearts as sick
from models.clip import Clip, centred, noise_floor, retime
from models.corpus import RATE_HZ, Record
from qgate.gate.segmentation.sections import S2

TAKE_S = 15
TAKE = TAKE_S * RATE_HZ


def looped(record: Record) -> NDArray[np.float32]:
    return np.resize(record.audio(), TAKE)


def heartless(kind: str, sensors: int, rng: Generator) -> NDArray[np.floating]:
    """A simulated take with no heart: one kind of noise, and now and then a second with it.

    As often as not, each sensor hears a noise of its own.
    """
    if sensors > 1 and rng.random() < 0.5:
        return np.hstack([heartless(kind, 1, rng) for _ in range(sensors)])
    noises = (
        {str(rng.choice(list(NOISES))): log_uniform(rng, 0.01, 0.3)} if rng.random() < 0.3 else {}
    )
    scene = Scene(
        channels=tuple(Channel(name=str(n + 1)) for n in range(sensors)),
        heart=None,
        background=log_uniform(rng, 0.003, 0.1),
        noises=noises | {kind: 0.2},
    )
    return simulate(scene, seed=int(rng.integers(2**32))).recording.samples


def retimed(record: Record, rate_bpm: float | None, spread: float, rng: Generator) -> Clip | None:
    """A recording's own beats at another rate, or at its own. None if too few are labelled."""
    clip = Clip.labelled(centred(record.audio()), record.segments)
    beats = np.array(clip.beats())
    if len(beats) < 6:
        return None
    period_s = 60 / rate_bpm if rate_bpm else np.median(beats[:, 4] - beats[:, 0]) / RATE_HZ
    return retime(
        clip, TAKE, lambda: period_s * np.exp(spread * rng.standard_normal()), beats.tolist()
    )


def altered(record: Record, rng: Generator) -> dict[str, Clip]:
    """A recording's own beats with each of some diseases. Nothing, if too few are labelled."""
    if (plain := retimed(record, None, 0.03, rng)) is None:
        return {}
    (rms, peak), beats = sick.loudness(plain), plain.beats()
    period_s, systole_s = np.median([(b[4] - b[0], b[2] - b[0]) for b in beats], axis=0) / RATE_HZ
    floor = noise_floor(plain, TAKE, rng).astype(np.float64)
    no_s2, soft_s2 = (sick.softened(plain, S2, 26, RATE_HZ, kept) for kept in (None, floor))
    coupling = cycle([0.65, 1.35])

    def with_murmur(clip: Clip, murmur: Murmur, least: float, most: float) -> Clip:
        return sick.with_murmur(clip, murmur, rms * rng.uniform(least, most), RATE_HZ, rng)

    def with_rhythm(next_period_s: Callable[[], float]) -> Clip:
        return retime(plain, TAKE, lambda: max(next_period_s(), 1.5 * systole_s), beats)

    return {
        "Unaltered": plain,
        "Severe aortic stenosis": with_murmur(no_s2, "ejection", 1, 2.5),
        "A loud S3": sick.with_extra_sound(plain, "s3", peak * rng.uniform(0.6, 1.1), RATE_HZ, rng),
        "Bigeminy": with_rhythm(lambda: period_s * next(coupling)),
        "Fast fibrillation": with_rhythm(lambda: min(period_s, 0.45) * rng.lognormal(0, 0.22)),
        "S2 down 26 dB, and the noise under it": no_s2,
        "S2 down 26 dB, with the noise kept": soft_s2,
        "A loud holosystolic murmur": with_murmur(plain, "holosystolic", 0.5, 1.5),
        "A loud diastolic murmur": with_murmur(plain, "diastolic", 0.5, 1.5),
        "A loud to-and-fro murmur": with_murmur(plain, "to_and_fro", 0.5, 1.5),
        "A loud continuous murmur": with_murmur(plain, "continuous", 0.5, 1.5),
    }
