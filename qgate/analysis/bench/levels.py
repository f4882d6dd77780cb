"""Decibels, and each sensor's peers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = NDArray[np.float64]


def decibels(power: ArrayLike) -> Values:
    return np.asarray(10 * np.log10(np.maximum(power, np.finfo(float).tiny)))


def peers(by_sensor: Values) -> Values:
    """For each row, the median of the other rows. With two sensors, each is the other's."""
    others = (np.delete(by_sensor, row, axis=0) for row in range(len(by_sensor)))
    return np.array([np.median(rows, axis=0) for rows in others])


def rounded(values: Values) -> tuple[float, ...]:
    return tuple(values.round(1).tolist())
