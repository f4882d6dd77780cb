"""Measured figures, each with its 95% interval and, where it has one, its target."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from device_io.frozen import Frozen
from models import scoring

_RESAMPLES = 2000


class Figure(Frozen):
    label: str
    value: float
    interval: tuple[float, float] | None = None
    unit: str = ""
    basis: str
    """What was counted."""
    target: str | None = None
    met: bool | None = None

    def at_least(self, target: float) -> Self:
        return self._held_to(f"at least {target:g}{self.unit}", met=self.value >= target)

    def at_most(self, target: float) -> Self:
        return self._held_to(f"at most {target:g}{self.unit}", met=self.value <= target)

    def within(self, target: float) -> Self:
        return self._held_to(f"within {target:g}{self.unit}", met=abs(self.value) <= target)

    @property
    def reading(self) -> str:
        return f"{self.value:g}{self.unit}"

    @property
    def span(self) -> str:
        return f"{self.interval[0]:g} to {self.interval[1]:g}" if self.interval else ""

    def _held_to(self, target: str, *, met: bool) -> Self:
        return self.model_copy(update={"target": target, "met": met})


class Curve(Frozen):
    label: str
    x: list[float]
    y: list[float]


class Chart(Frozen):
    x_label: str
    y_label: str
    curves: list[Curve]


class Section(Frozen):
    title: str
    method: str
    figures: list[Figure]
    chart: Chart | None = None


def share(label: str, outcomes: Sequence[bool] | NDArray[np.bool_]) -> Figure:
    """A percentage, with Wilson's interval."""
    count, total = int(sum(outcomes)), len(outcomes)
    low, high = stats.binomtest(count, total).proportion_ci(method="wilson")
    return Figure(
        label=label,
        value=round(100 * count / total, 2),
        interval=(round(100 * low, 2), round(100 * high, 2)),
        unit="%",
        basis=f"{count} of {total}",
    )


def gap(label: str, group: Sequence[bool], against: Sequence[bool]) -> Figure:
    """One percentage less another, with Newcombe's interval."""
    first, second = (stats.binomtest(sum(outcomes), len(outcomes)) for outcomes in (group, against))
    (low1, high1), (low2, high2) = (t.proportion_ci(method="wilson") for t in (first, second))
    p1, p2 = first.statistic, second.statistic
    low = p1 - p2 - np.hypot(p1 - low1, high2 - p2)
    high = p1 - p2 + np.hypot(high1 - p1, p2 - low2)
    return Figure(
        label=label,
        value=round(100 * (p1 - p2), 2),
        interval=(round(100 * low, 2), round(100 * high, 2)),
        unit=" points",
        basis=f"{first.k} of {first.n} against {second.k} of {second.n}",
    )


def pooled_f1(label: str, counts: Sequence[scoring.Counts], people: Sequence[str]) -> Figure:
    table = np.array(counts)
    return _resampled(label, lambda rows: 100 * float(scoring.f1(table[rows].sum(0))), people, 2)


def auroc(
    label: str,
    scores: Sequence[float],
    truths: Sequence[bool],
    people: Sequence[str],
    truth: str = "usable",
) -> Figure:
    values, good = np.array(scores), np.array(truths)

    def area(rows: NDArray[np.intp]) -> float:
        differences = np.subtract.outer(values[rows][good[rows]], values[rows][~good[rows]])
        return float(np.sign(differences).mean() + 1) / 2 if differences.size else np.nan

    figure = _resampled(label, area, people, 3)
    return figure.model_copy(update={"basis": f"{good.sum()} {truth}, {(~good).sum()} not"})


def _resampled(
    label: str, statistic: Callable[[NDArray[np.intp]], float], people: Sequence[str], digits: int
) -> Figure:
    """The interval comes from resampling people, whose recordings are not independent."""
    owners = np.unique(people, return_inverse=True)[1]
    rows = [np.flatnonzero(owners == owner) for owner in range(owners.max() + 1)]
    draws = np.random.default_rng(0).integers(len(rows), size=(_RESAMPLES, len(rows)))
    values = [statistic(np.concatenate([rows[n] for n in draw])) for draw in draws]
    low, high = np.nanquantile(values, [0.025, 0.975]).round(digits)
    return Figure(
        label=label,
        value=round(statistic(np.arange(len(people))), digits),
        interval=(low, high),
        basis=f"{len(people)} recordings",
    )
