"""Quantiles and runs for the inner loops. A quantile is along the last axis, as in NumPy."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[np.floating], share: float) -> NDArray[np.floating]:
    return quantiles(values, [share])[0]


def quantiles(values: NDArray[np.floating], shares: Sequence[float]) -> list[NDArray[np.floating]]:
    """Take quantiles of finite values by sorting, which at these sizes is quicker than NumPy."""
    ordered, found = np.sort(values), []
    for share in shares:
        at = share * (values.shape[-1] - 1)
        below, above = ordered[..., math.floor(at)], ordered[..., math.ceil(at)]
        found.append(np.asarray(below + (at % 1) * (above - below)))
    return found


def quantile_of_kept(
    values: NDArray[np.floating], kept: NDArray[np.bool_], share: float
) -> NDArray[np.floating]:
    """Take a quantile of (sensors, columns, sections) over the sections that each sensor keeps."""
    if kept.all():
        return quantile(values, share)
    ordered = values.copy(order="C")
    sensors, sections = np.nonzero(~kept)
    ordered[sensors, :, sections] = np.inf
    ordered.sort()
    at, every = share * (kept.sum(axis=1) - 1), np.arange(len(kept))
    below, above = (ordered[every, :, rank.astype(np.intp)] for rank in (at, np.ceil(at)))
    return np.asarray(below + (at % 1)[:, np.newaxis] * (above - below))


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """One row for each stretch: its first index, and the index after its last."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
