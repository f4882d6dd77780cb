"""A small detector of systolic murmurs, to measure what a pass is worth. It is never shipped.

It shares nothing with the gate: it finds the beats by the data set's own labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal, special

from device_io.simulator.heart import Segment
from models.corpus import RATE_HZ, Record

_EDGES_HZ = (50, 100, 160, 250, 400, 600)
_FILTERS = [
    signal.butter(3, band, "band", fs=RATE_HZ, output="sos") for band in pairwise(_EDGES_HZ)
]
_PARTS = (("systole", 0.1, 0.5), ("systole", 0.5, 0.9), ("s1", 0, 1))
_SPECIFICITY = 0.9

Values = NDArray[np.float64]


@dataclass(frozen=True)
class MurmurDetector:
    """Logistic regression. Its threshold flags a tenth of the training hearts with no murmur."""

    weights: Values
    threshold: float

    @classmethod
    def fit(cls, records: Sequence[Record]) -> Self:
        table = np.array([features(record.audio(), record.segments) for record in records])
        present = np.array([record.facts["murmur"] == "present" for record in records])
        sides = np.where(present, 1, -1)

        def loss(weights: Values) -> float:
            return float(-special.log_expit(sides * (table @ weights)).sum() + weights @ weights)

        weights = optimize.minimize(loss, np.zeros(table.shape[1])).x
        return cls(weights, float(np.quantile(table[~present] @ weights, _SPECIFICITY)))

    def score(self, audio: NDArray[np.floating], segments: Sequence[Segment]) -> float:
        """Above zero, it reports a murmur."""
        return float(features(audio, segments) @ self.weights - self.threshold)


def features(audio: NDArray[np.floating], segments: Sequence[Segment]) -> Values:
    """A constant, then each part's level over that of diastole, by band, as medians over beats."""
    power = np.square([signal.sosfiltfilt(band, audio) for band in _FILTERS])

    def level(state: str, first: float, last: float) -> Values:
        spans = [
            np.rint(RATE_HZ * (start + np.array([first, last]) * (end - start))).astype(int)
            for start, end, name in segments
            if name == state
        ]
        means = [power[:, a:b].mean(axis=1) for a, b in spans if a < b <= power.shape[1]]
        return np.asarray(np.log10(np.median(means, axis=0) + 1e-20))

    diastole = level("diastole", 0.2, 0.8)
    return np.concatenate([[1], *(level(*part) - diastole for part in _PARTS)])
