"""Random choices that the makers of training examples share."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from device_io.simulator.waves import log_uniform

Choice = TypeVar("Choice")


def choose(weights: Mapping[Choice, float], rng: Generator) -> Choice:
    shares = np.array(list(weights.values()), dtype=float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def any_speed(rng: Generator, slowest: float = 0.64, fastest: float = 1.3) -> float:
    """A playback speed in fortieths, as simple ratios resample in half the time."""
    return round(40 * log_uniform(rng, slowest, fastest)) / 40
