"""Step 3: one legal sequence of S1, systole, S2 and diastole, shared by all sensors."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from qgate.gate import hsmm
from qgate.gate.assessment import State
from qgate.gate.conditioning import RATE_HZ
from qgate.gate.listening import Heard
from qgate.gate.model import Decoding

STATES: tuple[State, ...] = get_args(State)
S1, SYSTOLE, S2, DIASTOLE = range(4)
_LEAST_PROBABILITY = 1e-5
_MILLISECOND = RATE_HZ // 1000
_REACH = 3


@dataclass(frozen=True)
class Segmentation:
    """The recording's first and last sections are never complete: they began or ended unheard."""

    edges: NDArray[np.intp]
    """In samples. Section n runs from edge n to edge n + 1."""
    states: NDArray[np.intp]
    murmur: NDArray[np.bool_]
    """By sample. It protects the measurement, and is never reported."""

    @classmethod
    def from_segments(cls, segments: Sequence[tuple[float, float, State]]) -> Self:
        edges = np.array([0, *(round(end_s * RATE_HZ) for _, end_s, _ in segments)])
        states = np.array([STATES.index(state) for *_, state in segments])
        return cls(edges, states, np.zeros(edges[-1], bool))

    def segments(self) -> tuple[tuple[float, float, State], ...]:
        times_s = (self.edges / RATE_HZ).round(3).tolist()
        return tuple(zip(times_s, times_s[1:], (STATES[s] for s in self.states), strict=False))

    def by_frame(self, hop: int) -> NDArray[np.intp]:
        return self.states[self.edges.searchsorted(np.arange(hop // 2, self.edges[-1], hop)) - 1]

    def sections(self, state: int) -> NDArray[np.intp]:
        """One row for each complete section of a state: its start and end."""
        return self._edges_from(state, 2)

    def beats(self) -> NDArray[np.intp]:
        """One row for each complete beat: the start of each state, then of the next beat."""
        return self._edges_from(S1, 5)

    def sections_within(self, start: int, end: int) -> tuple[slice, ...]:
        """For each state, the rows of its `sections` that lie wholly between two samples."""
        first = max(int(self.edges.searchsorted(start)), 1)
        last = max(min(int(self.edges.searchsorted(end, "right")), len(self.states)) - 1, first)
        numbers = [range(self._first(state), last, len(STATES)) for state in range(len(STATES))]
        return tuple(slice(bisect_left(each, first), len(each)) for each in numbers)

    def heart_rate_bpm(self, some: slice) -> float | None:
        """From the intervals between some S1s, but for those due to a missed or an extra beat."""
        intervals_s = np.diff(self.sections(S1)[some, 0]) / RATE_HZ
        if not len(intervals_s):
            return None
        ratios = intervals_s / np.sort(intervals_s)[(len(intervals_s) - 1) // 2]
        return round(float(60 / intervals_s[np.abs(np.log2(ratios)) < 0.75].mean()), 1)

    def _first(self, state: int) -> int:
        """The number of the first complete section of a state."""
        return (state - int(self.states[0]) - 1) % len(STATES) + 1

    def _edges_from(self, state: int, count: int) -> NDArray[np.intp]:
        numbers = np.arange(self._first(state), len(self.edges) - count, len(STATES))
        return np.asarray(self.edges[np.add.outer(numbers, np.arange(count))])


def segment(heard: Heard, decoding: Decoding) -> Segmentation:
    log_states = np.log(heard.states.clip(_LEAST_PROBABILITY))
    votes = _votes(heard, log_states, decoding)
    pooled = np.einsum("cf,cfs->fs", votes, log_states)
    first, frames = hsmm.decode(pooled, *_duration_scores(decoding, heard.hop / RATE_HZ))
    states = (first + np.arange(len(frames) - 1)) % len(STATES)
    edges_ms = _between_frames(np.array(frames), states, pooled) * heard.hop / _MILLISECOND
    murmur = (votes * heard.murmur).sum(axis=0) > decoding.murmur_probability
    return Segmentation(
        _MILLISECOND * edges_ms.round().astype(np.intp), states, murmur.repeat(heard.hop)
    )


def _between_frames(
    edges: NDArray[np.intp], states: NDArray[np.intp], scores: hsmm.Scores
) -> NDArray[np.float64]:
    """Move each inner edge to the mean of the frames near it, weighed by how well each would do.

    An edge on the frame grid jumps by a whole frame at a near tie, and the SNR jumps with it.
    """
    offsets = np.arange(-_REACH, _REACH + 1)
    lengths = np.diff(edges)[:, np.newaxis]
    allowed = (-lengths[:-1] < 2 * offsets) & (2 * offsets < lengths[1:])
    near = (edges[1:-1, np.newaxis] + offsets).clip(1, len(scores)) - 1
    total = scores.cumsum(axis=0)
    merit = total[near, states[:-1, np.newaxis]] - total[near, states[1:, np.newaxis]]
    weights = special.softmax(np.where(allowed, merit, -np.inf), axis=1)
    return np.asarray(edges + np.pad(weights @ offsets, 1))


def _votes(
    heard: Heard, log_states: NDArray[np.float32], decoding: Decoding
) -> NDArray[np.float64]:
    """Each sensor's say in each frame: most where it is sure of a heart, and of its state."""
    entropy = -(heard.states * log_states).sum(axis=-1, dtype=np.float64)
    sureness = np.log(heard.presence.clip(_LEAST_PROBABILITY)) - entropy
    span = round(decoding.pooling_span_s * RATE_HZ / heard.hop)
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
        whole, cut = decoding.duration_weight * np.log([exactly, at_least])
    return whole, cut
