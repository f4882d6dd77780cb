"""Does a heart fail when speech, crying or a machine covers the band where murmurs lie?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from numpy.random import Generator

from models.corpus import Record
from qgate.qualification import sounds
from qgate.qualification.challenges import Challenged, Original, SoundOver, Trial, generator_for
from validation import material, trials
from validation.figures import Figure, Section, rate
from validation.setting import Setting

_TARGETS = {10: (10, 12), 20: (3, 3)}
"""By level in decibels, for one sensor and for six."""
_WAYS: dict[str, Mapping[str, bool]] = {
    "as recorded": {},
    "through clothing": {"muffle_sound": True, "muffle_heart": True},
    "the sound alone muffled": {"muffle_sound": True},
}
SITES, TRIES = 4, 3


def study(setting: Setting) -> Iterator[Section]:
    yield Section(
        title="Other sounds over a heart",
        method="The share that passes when real speech, crying, machines, places or household "
        "sounds are added to the first 15 s of usable hearts. The level is the power of the one "
        "over the other in 100-600 Hz. Clothing is a second-order low-pass at 100 to 300 Hz, and "
        "the level is taken after it. A sound that pauses can leave a window clear, so not every "
        "pass is wrong. Six sensors are a mixture made from one recording, with the level taken at "
        f"the clearest. An examination is {SITES} sites of one person with {TRIES} tries each, all "
        "under one sound. CinC c and d are too small to be held to a target. A small "
        "device's hearts are used several times, so “over all” weighs the devices more evenly than "
        "their sizes would.",
        figures=[*_one_sensor(setting), *_six_sensors(setting), *_examinations(setting)],
    )


def _one_sensor(setting: Setting) -> Iterator[Figure]:
    others = material.other_sounds(setting)
    hearts = material.usable_hearts(setting, each_person=1, fewest_on_a_device=60)
    for level_db, (target, _) in _TARGETS.items():
        ways = {
            f"{level_db} dB over, {way}": SoundOver(others, level_db, **muffling)
            for way, muffling in _WAYS.items()
        }
        found, figures = trials.run(setting, hearts, ways, paired=True), []
        for name, some in trials.by_challenge(found).items():
            figures += [*trials.passed_on_devices(name, some), *trials.passed_over_all(name, some)]
        label = f"Passed with another sound {level_db} dB over the heart, at worst"
        yield trials.worst_device(label, figures, highest=True).at_most(target)
        yield from figures
        for kind, some in sorted(material.grouped(found, lambda t: t.facts["sound"]).items()):
            yield rate(f"{level_db} dB of {kind}", trials.passes(some))
    faint = trials.run(setting, hearts, {"15 dB under": SoundOver(others, -15)})
    yield rate("Passed with it 15 dB under", trials.passes(faint)).at_least(85)
    yield from trials.passed_on_devices("15 dB under", faint)


def _six_sensors(setting: Setting) -> Iterator[Figure]:
    others = material.other_sounds(setting)
    hearts = material.usable_hearts(setting, each_person=1, fewest_on_a_device=50)
    for level_db, (_, target) in _TARGETS.items():
        name = f"Six sensors, {level_db} dB over"
        found = trials.run(setting, hearts, {name: _OnPatch(others, level_db)})
        figures = trials.passed_on_devices(name, found)
        label = f"Passed with another sound {level_db} dB over six sensors, at worst"
        yield trials.worst_device(label, figures, highest=True).at_most(target)
        yield from (*figures, *trials.passed_over_all(name, found))


class _OnPatch(SoundOver):
    def __call__(self, original: Original, rng: Generator) -> Challenged:
        return super().__call__(material.on_patch(original, rng.normal(0, 20, 2), -30, rng), rng)


class _InOneRoom(SoundOver):
    """Every take of one person is under the same sound, though not the same stretch of it."""

    def __call__(self, original: Original, rng: Generator) -> Challenged:
        kind, sound = sounds.draw(self.others, generator_for(original.person))
        return SoundOver({kind: [sound]}, self.level_db)(original, rng)


def _examinations(setting: Setting) -> Iterator[Figure]:
    persons = material.people(setting)[:: setting.every]
    sites: list[Record] = [records[n % len(records)] for records in persons for n in range(SITES)]
    drown = _InOneRoom(material.other_sounds(setting), 10)
    found = trials.run(replace(setting, every=1), sites, {f"try {n}": drown for n in range(TRIES)})
    by_site = material.grouped(found, lambda trial: trial.take)
    by_person = material.grouped(found, lambda trial: trial.person)
    yield from _any_passed("Sites drowned by 10 dB that pass in three tries", by_site)
    yield from _any_passed("Examinations drowned by 10 dB with any pass", by_person)


def _any_passed(label: str, groups: Mapping[str, Sequence[Trial]]) -> Iterator[Figure]:
    merged = [replace(some[0], passed=any(t.passed for t in some)) for some in groups.values()]
    yield from (*trials.passed_on_devices(label, merged), *trials.passed_over_all(label, merged))
