"""Does anything pass that holds no heart? And does one good sensor pass among five with none?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from numpy.random import Generator

from device_io.recording import Recording
from device_io.simulator.noises import NOISES
from device_io.simulator.waves import Wave, log_uniform, unit_rms
from models import takes
from models.corpus import RATE_HZ, Record
from qgate.qualification import sounds
from qgate.qualification.challenges import Challenge, Challenged, Original, Trial, unchanged
from qgate.qualification.sounds import TAKE, Sound
from validation import material, trials
from validation.figures import Figure, Section, change, rate
from validation.setting import Setting
from validation.studies.drowned import SITES, TRIES

_SIMULATED = {1: 400, 6: 150, 48: 20, 72: 250}
"""Takes, by the number of sensors."""
_EXAMINATIONS = 100
_SENSOR_NOISE = 0.01
"""Without it the digital silence in many of these sounds would fail them as dropouts."""


def study(setting: Setting) -> Iterator[Section]:
    yield Section(
        title="Sounds with no heart",
        method="Real everyday sounds, lungs, crying, speech and music, cut or looped to 15 s, over "
        "a sensor's own noise 40 dB under them. Several sensors lie as in the built-in profiles. "
        "In half of their takes all hear one sound, and in half each hears a sound of its own. An "
        f"examination is {SITES * TRIES} takes, each of a sound drawn at random. Training draws on "
        "the same simulator as the simulated takes do, with other seeds.",
        figures=[*_real(setting), *_examinations(setting), *_simulated(setting)],
    )


def one_good_sensor(setting: Setting) -> Iterator[Section]:
    hearts = material.usable_hearts(setting, each_person=1, fewest_on_a_device=30)
    challenges: dict[str, Challenge] = {
        "alone": unchanged,
        "among five": _AmongFive(material.no_heart_sounds(setting)),
    }
    alone, among = trials.by_challenge(trials.run(setting, hearts, challenges)).values()
    lost = [(a.person, a.passed - b.passed) for a, b in zip(alone, among, strict=True)]
    yield Section(
        title="One good sensor among five",
        method="A usable heart on one sensor of the six-sensor patch. Each of the others hears its "
        "own noise alone, or a real sound with no heart, from 20 dB under the heart to 10 dB over.",
        figures=[
            change("Passes lost among five sensors with no heart", lost).at_most(3),
            *trials.passed_over_all("Passed alone", alone),
            *trials.passed_over_all("Passed among five", among),
            *trials.passed_on_devices("Passed alone", alone),
            *trials.passed_on_devices("Passed among five", among),
        ],
    )


@dataclass(frozen=True)
class _Heard:
    """The take's own sound on every sensor, or on the first, with others of `pool` on the rest."""

    sensors: int
    pool: Sequence[Sound] = ()

    def __call__(self, original: Original, rng: Generator) -> Challenged:
        first = np.roll(original.samples[:, 0], rng.integers(TAKE))
        if self.pool:
            rest = (_any(self.pool, TAKE, rng) for _ in range(self.sensors - 1))
            heard = np.column_stack([first, *rest])
        else:
            heard = sounds.at_sensors(first, self.sensors, rng)
        return _taken(heard + _SENSOR_NOISE * sounds.sensor_noise(TAKE, self.sensors, rng))


@dataclass(frozen=True)
class _AnySound:
    """A sound drawn at random, in place of the take's own."""

    sensors: int
    pool: Sequence[Sound]

    def __call__(self, original: Original, rng: Generator) -> Challenged:
        drawn = replace(original, samples=_any(self.pool, TAKE, rng)[:, np.newaxis])
        return _Heard(self.sensors, self.pool if rng.random() < 0.5 else ())(drawn, rng)


@dataclass(frozen=True)
class _Simulated:
    sensors: int

    def __call__(self, original: Original, rng: Generator) -> Challenged:
        return _taken(np.asarray(takes.heartless(original.facts["sound"], self.sensors, rng)))


@dataclass(frozen=True)
class _AmongFive:
    pool: Sequence[Sound]

    def __call__(self, original: Original, rng: Generator) -> Challenged:
        heart = original.samples[:, 0]
        heard = _SENSOR_NOISE * sounds.sensor_noise(len(heart), 6, rng)
        for column in heard.T:
            if rng.random() < 0.7:
                column[:] += log_uniform(rng, 0.1, 3) * _any(self.pool, len(heart), rng)
        heard *= heart.std()
        heard[:, rng.integers(6)] = heart
        return _taken(heard)


def _real(setting: Setting) -> Iterator[Figure]:
    records, pool = material.no_hearts(setting), material.no_heart_sounds(setting)
    alone = trials.run(setting, records * 3, {"1": _Heard(1)}, paired=True, prepare=_looped)
    yield rate("Real sounds passed, sensors: 1", trials.passes(alone)).at_most(1)
    yield from trials.changed("Real sounds passed", alone)
    for count in (6, 48, 72):
        # Takes of many sensors are slow, so each sound then leads only one of the two kinds.
        halves = (records, records) if count == 6 else (records[::2], records[1::2])
        shared = trials.run(setting, halves[0], {"one": _Heard(count)}, prepare=_looped)
        apart = trials.run(setting, halves[1], {"own": _Heard(count, pool)}, prepare=_looped)
        yield rate(f"Real sounds passed, sensors: {count}", trials.passes(shared + apart)).at_most(
            1
        )
        yield rate(f"One sound on all {count}", trials.passes(shared))
        yield rate(f"A sound of its own on each of {count}", trials.passes(apart))
    yield from _by_sound("One sensor", alone)


def _examinations(setting: Setting) -> Iterator[Figure]:
    cases = list(islice(cycle(material.no_hearts(setting)), _EXAMINATIONS))
    for count in (1, 6):
        tries = {
            f"{count} {n}": _AnySound(count, material.no_heart_sounds(setting))
            for n in range(SITES * TRIES)
        }
        found = material.grouped(trials.run(setting, cases, tries, prepare=_looped), _take)
        outcomes = [(take, any(trial.passed for trial in some)) for take, some in found.items()]
        yield rate(f"Examinations with any pass, sensors: {count}", outcomes)


def _simulated(setting: Setting) -> Iterator[Figure]:
    everything = []
    for count, total in _SIMULATED.items():
        # The split names the takes, so that none of the test's is seen beforehand.
        kinds = [Record(Path(setting.split), kind, "") for kind in NOISES]
        cases = [kinds[n // setting.every % len(kinds)] for n in range(total)]
        found = trials.run(setting, cases, {str(count): _Simulated(count)}, prepare=_silent)
        found = [replace(trial, person=f"{trial.take} {count}") for trial in found]
        figure = rate(f"Simulated takes passed, sensors: {count}", trials.passes(found))
        yield figure.at_most(0.2) if count == 72 else figure
        everything += found
    yield from _by_sound("Simulated", everything)


def _by_sound(label: str, found: Sequence[Trial]) -> Iterator[Figure]:
    for kind, some in sorted(material.grouped(found, lambda t: t.facts["sound"]).items()):
        yield rate(f"{label}: {kind}", trials.passes(some))


def _any(pool: Sequence[Sound], frames: int, rng: Generator) -> Wave:
    return pool[int(rng.integers(len(pool)))](frames, rng)


def _looped(record: Record) -> Original:
    audio = unit_rms(takes.looped(record).astype(np.float64))
    return Original("", record.group, audio[:, np.newaxis], facts={"sound": record.source})


def _silent(record: Record) -> Original:
    return Original("", "", np.zeros((0, 1)), facts={"sound": record.source})


def _taken(heard: Wave) -> Challenged:
    return Challenged(Recording(heard, RATE_HZ, material.channels(heard.shape[1])))


def _take(trial: Trial) -> str:
    return trial.take
