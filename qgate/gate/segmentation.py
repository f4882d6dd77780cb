"""Step 3: one legal sequence of S1, systole, S2 and diastole, shared by all sensors."""

from dataclasses import dataclass
from functools import cache
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from qgate.gate import hsmm
from qgate.gate.assessment import State
from qgate.gate.listening import Heard
from qgate.gate.model import Decoding

STATES: tuple[State, ...] = get_args(State)
S1, SYSTOLE, S2, DIASTOLE = range(4)
_LEAST_PROBABILITY = 1e-5


@dataclass(frozen=True)
class Segmentation:
    edges: NDArray[np.intp]
    """In frames. Section n runs from edge n to edge n + 1."""
    states: NDArray[np.intp]
    murmur: NDArray[np.bool_]
    """By frame. It protects the measurement, and is never reported."""
    frame_s: float

    def segments(self) -> tuple[tuple[float, float, State], ...]:
        times_s = (self.edges * self.frame_s).round(3).tolist()
        return tuple(zip(times_s, times_s[1:], (STATES[s] for s in self.states), strict=False))

    def by_frame(self) -> NDArray[np.intp]:
        return np.repeat(self.states, np.diff(self.edges))

    def complete(self, start: int, end: int) -> NDArray[np.intp]:
        """The numbers of the sections that lie wholly between two frames.

        The recording's first and last sections never count: they may have begun or ended unheard.
        """
        first = max(int(self.edges.searchsorted(start)), 1)
        last = min(int(self.edges.searchsorted(end, side="right")), len(self.states)) - 1
        return np.arange(first, last)

    def sections(self, state: int, start: int, end: int) -> NDArray[np.intp]:
        """One row for each complete section of a state: its start and end."""
        numbers = self.complete(start, end)
        return self._edges_from(numbers[self.states[numbers] == state], 2)

    def beats(self, start: int, end: int) -> NDArray[np.intp]:
        """One row for each complete beat: the start of each state, then of the next beat."""
        numbers = self.complete(start, end)[:-3]
        return self._edges_from(numbers[self.states[numbers] == S1], 5)

    def cycles(self, start: int, end: int) -> int:
        """How many complete sections the rarest state has."""
        return len(self.complete(start, end)) // len(STATES)

    def heart_rate_bpm(self, start: int, end: int) -> float | None:
        """From the mean interval, leaving out those that a missed or an extra beat explains."""
        intervals_s = np.diff(self.sections(S1, start, end)[:, 0]) * self.frame_s
        if not len(intervals_s):
            return None
        ratios = intervals_s / np.quantile(intervals_s, 0.5, method="lower")
        return round(float(60 / intervals_s[np.abs(np.log2(ratios)) < 0.75].mean()), 1)

    def _edges_from(self, numbers: NDArray[np.intp], count: int) -> NDArray[np.intp]:
        return np.asarray(self.edges[np.add.outer(numbers, np.arange(count))])


def segment(heard: Heard, decoding: Decoding) -> Segmentation:
    log_states = np.log(heard.states.clip(_LEAST_PROBABILITY))
    votes = _votes(heard, log_states, decoding)
    pooled = np.einsum("cf,cfs->fs", votes, log_states)
    first, edges = hsmm.decode(pooled, *_duration_scores(decoding, heard.frame_s))
    return Segmentation(
        edges=np.array(edges),
        states=(first + np.arange(len(edges) - 1)) % len(STATES),
        murmur=(votes * heard.murmur).sum(axis=0) > decoding.murmur_probability,
        frame_s=heard.frame_s,
    )


def _votes(
    heard: Heard, log_states: NDArray[np.float32], decoding: Decoding
) -> NDArray[np.float64]:
    """Each sensor's say in each frame: most where it is sure of a heart, and of its state."""
    entropy = -(heard.states * log_states).sum(axis=-1, dtype=np.float64)
    sureness = np.log(heard.presence.clip(_LEAST_PROBABILITY)) - entropy
    span = round(decoding.pooling_span_s / heard.frame_s)
    lately = ndimage.uniform_filter1d(sureness, span, axis=1)
    return np.asarray(special.softmax(decoding.pooling_sharpness * lately, axis=0))


@cache
def _duration_scores(decoding: Decoding, frame_s: float) -> tuple[hsmm.Scores, hsmm.Scores]:
    """The weighted log probability of lasting exactly, and at least, each number of frames."""
    longest = round(max(duration.longest_s for duration in decoding.durations) / frame_s)
    times_s = (np.arange(1, longest + 1) * frame_s).round(6)
    exactly = np.array(
        [
            np.exp(-0.5 * (np.log(times_s / d.median_s) / d.log_spread) ** 2)
            * ((times_s >= d.shortest_s) & (times_s <= d.longest_s))
            / times_s
            for d in decoding.durations
        ]
    )
    exactly /= exactly.sum(axis=1, keepdims=True)
    at_least = exactly[:, ::-1].cumsum(axis=1)[:, ::-1]
    with np.errstate(divide="ignore"):
        return decoding.duration_weight * np.log(exactly), decoding.duration_weight * np.log(
            at_least
        )
