"""A study's figures, by the names that criteria use, and the threshold that its labels suggest."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from device_io.frozen import Frozen
from qgate.qualification import statistics
from qgate.qualification.challenges import Trial, generator_for
from qgate.qualification.measuring import TakeResult
from qgate.qualification.statistics import Estimate, Observation
from qgate.qualification.study import NO_HEART, USABLE, StudyTake
from qgate.reports.programme.takes import UNKNOWN

THRESHOLDS_DB = range(25)
_FEWEST_IN_A_HALF = 10
_COST_OF_A_FALSE_PASS = 2


@dataclass(frozen=True)
class CountedTake:
    take: StudyTake
    result: TakeResult

    @property
    def passed(self) -> bool:
        return self.result.summary.passed

    @property
    def is_usable(self) -> bool:
        return self.take.label == USABLE


class Proposal(Frozen):
    """An SNR threshold, chosen on half of the people, and its errors on the other half."""

    pass_db: float
    errors: dict[str, Estimate]


def figures_of(takes: Sequence[CountedTake]) -> dict[str, Estimate]:
    rates: dict[str, list[Observation]] = defaultdict(list)
    changes: dict[str, list[Observation]] = defaultdict(list)
    for each in takes:
        person, before = each.take.person, each.result.passed_against
        for name, outcome in _outcomes(each):
            rates[name].append((person, outcome))
        if before is not None:
            changes[each.take.label or "unlabelled"].append((person, each.passed - before))
        for trial in each.result.trials:
            for name, outcome in _trial_outcomes(trial, each.take):
                rates[name].append((person, outcome))
            if trial.passed_against is not None:
                changes[_figure_of(trial)].append((person, trial.passed - trial.passed_against))
    labelled = [
        (each.take.person, each.passed, each.is_usable) for each in takes if each.take.label
    ]
    has_both = len({usable for *_, usable in labelled}) > 1
    return {
        **{name: statistics.rate(some) for name, some in rates.items()},
        **({"listeners / kappa": statistics.kappa(labelled)} if has_both else {}),
        **{f"change / {k}": statistics.paired_difference(some) for k, some in changes.items()},
    }


def errors_at(takes: Sequence[CountedTake], pass_db: float) -> dict[str, list[Observation]]:
    """The errors of each kind that the labelled takes would have, at another SNR threshold."""
    errors = defaultdict(list)
    for each in takes:
        if each.take.label:
            passes = each.result.summary.best_passes_to_db >= pass_db
            kind = "false fails" if each.is_usable else "false passes"
            errors[kind].append((each.take.person, int(passes != each.is_usable)))
    return errors


def propose(takes: Sequence[CountedTake], pass_db: float) -> Proposal | None:
    """None unless each half has enough people of each kind, and another threshold does better."""
    people = sorted({each.take.person for each in takes}, key=lambda p: generator_for(p).random())
    choosers = set(people[::2])
    chosen_on = [each for each in takes if each.take.person in choosers]
    scored_on = [each for each in takes if each.take.person not in choosers]
    kinds = [some for half in (chosen_on, scored_on) for some in errors_at(half, pass_db).values()]
    if sum(len(dict(some)) >= _FEWEST_IN_A_HALF for some in kinds) < 4:
        return None

    def cost(threshold_db: float) -> tuple[float, float]:
        errors = errors_at(chosen_on, threshold_db)
        shares = {kind: np.mean([wrong for _, wrong in some]) for kind, some in errors.items()}
        total = _COST_OF_A_FALSE_PASS * shares["false passes"] + shares["false fails"]
        return float(total), abs(threshold_db - pass_db)

    if (best_db := min([pass_db, *THRESHOLDS_DB], key=cost)) == pass_db:
        return None
    errors = {
        f"{kind} at {threshold_db:g} dB": statistics.rate(some)
        for threshold_db in (pass_db, best_db)
        for kind, some in sorted(errors_at(scored_on, threshold_db).items())
    }
    return Proposal(pass_db=best_db, errors=errors)


def _outcomes(each: CountedTake) -> Iterator[tuple[str, bool]]:
    summary, label = each.result.summary, each.take.label
    if label == USABLE:
        yield "listeners / usable takes failed", not each.passed
    elif label:
        yield f"listeners / {label} takes passed".replace("no heart", "no-heart"), each.passed
        yield "listeners / false passes", each.passed
    if label == NO_HEART:
        return
    yield "passed / all takes", each.passed
    if summary.device.centre is not None:
        yield "passed / by the centre sensor", summary.centre_passes_to_db >= summary.pass_db
    if summary.site != UNKNOWN:
        yield f"sites / {summary.site}", each.passed
    groups = {"sex": summary.sex, "BMI": summary.bmi_group, "group": each.take.group or UNKNOWN}
    yield from ((f"people / {by} {v}", each.passed) for by, v in groups.items() if v != UNKNOWN)


def _trial_outcomes(trial: Trial, take: StudyTake) -> Iterator[tuple[str, bool]]:
    section, name = _figure_of(trial).split(" / ")
    yield f"{section} / {name}", trial.passed
    if section == "altered" and trial.passed:
        yield "heart rate / half or twice", trial.wrong_rate
    if section == "drowned" and name.startswith("10 dB"):
        yield f"sounds / {trial.facts['sound']}", trial.passed
        if take.group:
            yield f"drowned groups / {take.group}", trial.passed


def _figure_of(trial: Trial) -> str:
    return trial.challenge.partition("#")[0]
