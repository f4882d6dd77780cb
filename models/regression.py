"""Logistic regression on some of a take's figures, with each weight held to its sign."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from qgate.gate.model import LogisticTerm

_RIDGE = 1

Name = TypeVar("Name", bound=str)


def fit_logistic(
    cases: Sequence[tuple[object, bool]], terms: Mapping[Name, LogisticTerm]
) -> tuple[float, dict[Name, LogisticTerm]]:
    """The intercept and the fitted terms. Each case has an attribute for each term, and a truth."""
    parts = np.column_stack(
        [
            term.values(np.array([getattr(v, name) for v, _ in cases]))
            for name, term in terms.items()
        ]
    )
    means, spreads = parts.mean(axis=0), parts.std(axis=0)
    design = np.column_stack([np.ones(len(cases)), (parts - means) / spreads])
    sides = np.array([1 if truth else -1 for _, truth in cases])

    def loss(weights: NDArray[np.float64]) -> float:
        misfit = -special.log_expit(sides * (design @ weights)).sum()
        return float(misfit + _RIDGE * np.square(weights[1:]).sum())

    bounds = [(None, None), *((0, None) if t.weight > 0 else (None, 0) for t in terms.values())]
    intercept, *scaled = optimize.minimize(loss, np.zeros(len(bounds)), bounds=bounds).x
    weights = np.round(scaled / spreads, 3)
    fitted = {
        name: term.model_copy(update={"weight": float(weight)})
        for (name, term), weight in zip(terms.items(), weights, strict=True)
    }
    return round(float(intercept - weights @ means), 3), fitted
