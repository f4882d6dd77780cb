"""Putting the challenges of `qgate.qualification` to public recordings, and counting trials."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

from numpy.random import Generator

from models.corpus import Record
from qgate.catalog.model_files import load_model, model_folder
from qgate.catalog.policy_files import load_policy
from qgate.qualification.challenges import Challenge, GateVersion, Original, Trial, trials_of
from qgate.qualification.statistics import Observation
from validation import material
from validation.figures import Figure, change, on_devices, rate, standing_for
from validation.plan import AGAINST, PREVIOUS_MODEL, PREVIOUS_POLICY
from validation.setting import Outcome, Setting, assess_record

_TOO_SMALL_FOR_A_TARGET = {"CinC c", "CinC d"}


def previous(setting: Setting) -> Setting:
    """The release that the change-control plan measures its margins against."""
    return replace(setting, model=model_folder(PREVIOUS_MODEL), policy=PREVIOUS_POLICY)


@cache
def whole_recordings(setting: Setting) -> list[Outcome]:
    """Every heart as it was recorded. Several studies share these."""
    return setting.each(assess_record, material.all_hearts(setting))


def split_recordings(setting: Setting) -> list[Outcome]:
    """Those of CirCor and CinC a to e, which have labels to trust."""
    return [each for each in whole_recordings(setting) if each[0].source not in {"f", "eko"}]


def run(
    setting: Setting,
    records: Sequence[Record],
    challenges: Mapping[str, Challenge],
    *,
    paired: bool = False,
    prepare: Callable[[Record], Original] = material.original,
) -> list[Trial]:
    """Every challenge to every record. A paired run also asks the previous release."""
    load_model(model_folder(PREVIOUS_MODEL))  # Once, and not in each forked process.
    work = partial(_trials, challenges, prepare, paired and setting.paired)
    return [trial for some in setting.each(work, list(enumerate(records))) for trial in some]


def by_challenge(trials: Iterable[Trial]) -> dict[str, list[Trial]]:
    return material.grouped(trials, lambda trial: trial.challenge)


def passes(trials: Iterable[Trial]) -> list[Observation]:
    return [(trial.person, trial.passed) for trial in trials]


def passed_on_devices(label: str, trials: Sequence[Trial]) -> list[Figure]:
    groups = material.grouped(trials, lambda trial: trial.facts["device"])
    return list(on_devices(label, {device: passes(some) for device, some in groups.items()}))


def passed_over_all(label: str, trials: Sequence[Trial]) -> Iterator[Figure]:
    """The pass rate, and its change from the previous release if that was asked too."""
    yield rate(f"{label}, over all", passes(trials))
    yield from changed(label, trials)


def changed(label: str, trials: Sequence[Trial]) -> Iterator[Figure]:
    moves = [
        (t.person, t.passed - t.passed_against) for t in trials if t.passed_against is not None
    ]
    if moves:
        yield change(f"{label}, {AGAINST}", moves)


def worst_device(label: str, figures: Iterable[Figure], *, highest: bool) -> Figure:
    held = [each for each in figures if each.device not in {None, *_TOO_SMALL_FOR_A_TARGET}]
    return standing_for(label, (max if highest else min)(held, key=lambda each: each.value))


def _trials(
    challenges: Mapping[str, Challenge],
    prepare: Callable[[Record], Original],
    paired: bool,
    setting: Setting,
    case: tuple[int, Record],
    _: Generator,
) -> list[Trial]:
    number, record = case
    # A name seeds its challenges, and a record that is listed twice must meet other sounds.
    take = replace(prepare(record), name=f"{record.path.stem} {number}")
    against = _gate(previous(setting)) if paired else None
    return list(trials_of(take, challenges, _gate(setting), against))


def _gate(setting: Setting) -> GateVersion:
    return GateVersion(load_policy(setting.policy), setting.model)
