"""Step 4: the evidence that a sensor carries the segmentation. Arrays are (sensors, windows)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qgate.gate import rhythm
from qgate.gate.conditioning import Conditioned
from qgate.gate.listening import Heard
from qgate.gate.model import Part, Thresholds
from qgate.gate.quantile import quantile
from qgate.gate.segmentation import Segmentation
from qgate.gate.windows import Window

Figures = NDArray[np.float64]
Parts = dict[Part, Figures]


def validity_parts(
    signal: Conditioned,
    rows: Sequence[int],
    heard: Heard,
    segmentation: Segmentation,
    windows: Sequence[Window],
) -> Parts:
    """Every part but the two that come with the SNR. Each window must hold two whole beats."""
    states = segmentation.by_frame(heard.hop)
    agreement = heard.states[:, np.arange(len(states)), states]
    beats = segmentation.beats()
    similarities = rhythm.beat_similarities(signal.envelopes[rows], beats)

    def of(window: Window) -> dict[Part, NDArray[np.floating]]:
        frames = slice(window.start // heard.hop, window.end // heard.hop)
        first = int(beats[:, 0].searchsorted(window.start))
        last = int(beats[:, -1].searchsorted(window.end, side="right"))
        return {
            "presence": heard.presence[:, frames].mean(axis=1, dtype=np.float64),
            "agreement": agreement[:, frames].mean(axis=1, dtype=np.float64),
            "beat_similarity": quantile(similarities[:, first : last - 1], 0.25),
            "systole_jitter_s": np.full(len(agreement), rhythm.systole_jitter_s(beats[first:last])),
            "clockwork": rhythm.clockwork(signal.audio, rows, beats[first:last]),
        }

    each = [of(window) for window in windows]
    return {name: np.array([parts[name] for parts in each], float).T.round(3) for name in each[0]}


def judge_parts(parts: Parts, thresholds: Thresholds) -> tuple[Figures, Figures, NDArray[np.bool_]]:
    """The validity score, the quality score, and whether the segmentation is valid."""
    scores = thresholds.validity.probability(parts).round(3)
    valid = scores >= thresholds.min_validity
    for name, floor in thresholds.floors.items():
        valid &= parts[name] >= floor
    for name, ceiling in thresholds.ceilings.items():
        valid &= parts[name] <= ceiling
    return scores, (scores * thresholds.usability.probability(parts)).round(3), valid
