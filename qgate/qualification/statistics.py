"""Percentages with one-sided 95% bounds that are clustered by person.

One person's takes are alike, so people are the independent cases. The bounds weight people at
random (the Bayesian bootstrap), together with one imagined person whose every take went the wrong
way. That person keeps the bounds open when no take went wrong, where a plain bootstrap would claim
certainty. With one take for each person, the result is Clopper and Pearson's bound.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from device_io.frozen import Frozen

_TAIL = 0.05
_DRAWS = 20_000
_RESAMPLES = 2000

Observation = tuple[str, int]
"""A person, and the outcome of one take: 0 or 1, or -1 too in a paired difference."""


class Tally(Frozen):
    """All that the bounds depend on."""

    people: tuple[tuple[int, int, int], ...]
    """A sum of outcomes, a number of takes, and how many people had both."""
    least: int
    """The lowest outcome that a take could have had."""

    @classmethod
    def of(cls, observations: Iterable[Observation], least: int = 0) -> Self:
        by_person = defaultdict(list)
        for person, outcome in observations:
            by_person[person].append(int(outcome))
        alike = Counter((sum(outcomes), len(outcomes)) for outcomes in by_person.values())
        return cls(people=tuple((*both, n) for both, n in sorted(alike.items())), least=least)

    def draws(self, times: float = 1, seed: int = 0) -> NDArray[np.float64]:
        """Percentages for the lower bound and for the upper, with `times` as many such people."""
        rng = np.random.default_rng(seed)
        sums, takes, people = np.array(self.people).T
        weights = rng.standard_gamma(times * people, (_DRAWS, len(people)))
        imagined = rng.standard_exponential(_DRAWS) * np.average(takes, weights=people)
        totals = weights @ sums + np.outer([self.least, 1], imagined)
        return np.asarray(100 * totals / (weights @ takes + imagined))


class Estimate(Frozen):
    """A figure, unrounded. It lies over `low`, and under `high`, with 95% confidence each."""

    value: float
    low: float
    high: float
    people: int
    takes: int
    tally: Tally | None = Field(default=None, exclude=True)
    """Kept for a rate or a paired difference, to tell what a larger sample would show."""


def rate(observations: Iterable[Observation]) -> Estimate:
    """The percentage of takes whose outcome is true. There must be at least one."""
    return estimate(Tally.of(observations))


def paired_difference(changes: Iterable[Observation]) -> Estimate:
    """The change of a rate in points, from each take's later outcome less its earlier one."""
    return estimate(Tally.of(changes, least=-1))


def estimate(tally: Tally, times: float = 1) -> Estimate:
    sums, takes, people = np.array(tally.people).T
    lows, highs = tally.draws(times)
    return Estimate(
        value=100 * (sums @ people) / (takes @ people),
        low=np.quantile(lows, _TAIL),
        high=np.quantile(highs, 1 - _TAIL),
        people=round(times * people.sum()),
        takes=round(times * (takes @ people)),
        tally=tally,
    )


def group_difference(group: Sequence[Observation], others: Sequence[Observation]) -> Estimate:
    """One group's rate less that of other people, in points."""
    lows, highs = Tally.of(group).draws()
    other_lows, other_highs = Tally.of(others).draws(seed=1)
    first, second = rate(group), rate(others)
    return Estimate(
        value=first.value - second.value,
        low=np.quantile(lows - other_highs, _TAIL),
        high=np.quantile(highs - other_lows, 1 - _TAIL),
        people=first.people + second.people,
        takes=first.takes + second.takes,
    )


def kappa(judged: Iterable[tuple[str, bool, bool]]) -> Estimate:
    """Cohen's kappa, from each take's person and two verdicts. The second must not be constant."""
    tables: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.zeros(4))
    for person, first, second in judged:
        tables[person][2 * first + second] += 1
    counts = np.array(sorted(map(list, tables.values())))
    weights = np.random.default_rng(0).standard_exponential((_RESAMPLES, len(counts) + 1))
    no, yes = counts.mean(axis=0).reshape(2, 2).sum(axis=0)

    def of(cells: NDArray[np.float64]) -> NDArray[np.float64]:
        neither, second, first, both = cells.T
        by_chance = (both + first) * (first + neither) + (both + second) * (second + neither)
        return np.asarray(2 * (both * neither - first * second) / by_chance)

    return Estimate(
        value=float(of(counts.sum(axis=0))),
        low=np.quantile(of(weights @ np.vstack([counts, [0, yes, no, 0]])), _TAIL),
        high=np.quantile(of(weights @ np.vstack([counts, [no, 0, 0, yes]])), 1 - _TAIL),
        people=len(counts),
        takes=round(counts.sum()),
    )


def resampled(statistic: Callable[[NDArray[np.intp]], float], people: Sequence[str]) -> Estimate:
    """Any other statistic of some rows, bounded by resampling the people whose rows they are."""
    owners = np.unique(people, return_inverse=True)[1]
    rows = [np.flatnonzero(owners == owner) for owner in range(owners.max() + 1)]
    draws = np.random.default_rng(0).integers(len(rows), size=(_RESAMPLES, len(rows)))
    values = [statistic(np.concatenate([rows[n] for n in draw])) for draw in draws]
    low, high = np.nanquantile(values, [_TAIL, 1 - _TAIL])
    value = statistic(np.arange(len(people)))
    return Estimate(value=value, low=low, high=high, people=len(rows), takes=len(people))
