"""How well a segmentation agrees with reference labels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from device_io.simulator.heart import Segment

_TOLERANCE_S = 0.06 + 1e-9

Counts = NDArray[np.int64]
"""Sounds found, falsely found and missed, along the last axis."""


def count_sounds(reference: Sequence[Segment], predicted: Sequence[Segment]) -> Counts:
    """Match S1s and S2s one to one, by centres within 60 ms.

    An unmatched prediction is false only inside labelled time.
    """
    found = false = missed = 0
    for state in ("s1", "s2"):
        waiting = _centres_s(reference, state)
        for centre_s in _centres_s(predicted, state):
            match = next((at for at in waiting if abs(at - centre_s) <= _TOLERANCE_S), None)
            if match is not None:
                waiting.remove(match)
                found += 1
            elif any(start_s <= centre_s < end_s for start_s, end_s, _ in reference):
                false += 1
        missed += len(waiting)
    return np.array([found, false, missed])


def f1(counts: Counts) -> NDArray[np.float64]:
    found, false, missed = np.moveaxis(counts, -1, 0)
    return np.asarray(2 * found / np.maximum(2 * found + false + missed, 1))


def _centres_s(segments: Sequence[Segment], state: str) -> list[float]:
    return [(start_s + end_s) / 2 for start_s, end_s, name in segments if name == state]
