"""Step 4: the evidence that a sensor carries the segmentation. Arrays are (sensors, windows)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qgate.gate.model import Part, Thresholds
from qgate.gate.segmentation import rhythm
from qgate.gate.segmentation.inference import FrameProbabilities
from qgate.gate.segmentation.sections import Segmentation, Window
from qgate.gate.signal.arrays import quantile
from qgate.gate.signal.conditioning import Conditioned

Figures = NDArray[np.float64]
Parts = dict[Part, Figures]


def validity_parts(
    signal: Conditioned,
    rows: Sequence[int],
    probabilities: FrameProbabilities,
    segmentation: Segmentation,
    windows: Sequence[Window],
) -> Parts:
    """Every part but the two that come with the SNR. Each window must hold two whole beats."""
    states = segmentation.by_frame(probabilities.hop)
    agreement = probabilities.states[:, np.arange(len(states)), states]
    beats = segmentation.beats()
    similarities = rhythm.beat_similarities(signal.envelopes[rows], beats)

    def of(window: Window) -> dict[Part, NDArray[np.floating]]:
        frames = window.frames(probabilities.hop)
        some = window.whole_beats(beats)
        return {
            "presence": probabilities.presence[:, frames].mean(axis=1, dtype=np.float64),
            "agreement": agreement[:, frames].mean(axis=1, dtype=np.float64),
            "beat_similarity": quantile(similarities[:, some.start : some.stop - 1], 0.25),
            "systole_jitter_s": np.full(len(agreement), rhythm.systole_jitter_s(beats[some])),
            "clockwork": rhythm.clockwork(signal.audio, rows, beats[some]),
        }

    each = [of(window) for window in windows]
    return {name: np.array([parts[name] for parts in each], float).T.round(3) for name in each[0]}


def validity_scores(parts: Parts, thresholds: Thresholds) -> tuple[Figures, Figures]:
    """The validity score, and the quality score."""
    scores = thresholds.validity.probability(parts).round(3)
    return scores, (scores * thresholds.usability.probability(parts)).round(3)


@dataclass
class Backing:
    """Counts how many sensors carry the beats in each window, as more of them are validated.

    Each sensor is one more chance for noise to look like a heart. But a heart is heard by its
    neighbours too, while a rub is local, so a sensor that few others back must be surer.
    """

    sensors: int
    """How many are working."""
    carriers: Figures | float = 0
    """The sum of the scores so far."""

    def add(self, scores: Figures, weight: float) -> dict[str, Figures]:
        """Count these sensors in, and give the `backing` and `backed_score` of each."""
        self.carriers = self.carriers + scores.sum(axis=0)
        backing = ((1 + self.carriers - scores) / self.sensors).clip(max=1)
        lowered = scores * backing**weight
        backed = lowered / (lowered + 1 - scores)
        return {"backing": backing.round(3), "backed_score": backed.round(3)}
