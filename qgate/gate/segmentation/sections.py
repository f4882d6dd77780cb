"""A segmentation: its sections and beats, and the windows in which sensors are measured."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, get_args

import numpy as np
from numpy.typing import NDArray

from qgate.gate.assessment import State
from qgate.gate.policy import Policy, WindowRules
from qgate.gate.signal.conditioning import RATE_HZ
from qgate.gate.signal.faults import Damage

STATES: tuple[State, ...] = get_args(State)
S1, SYSTOLE, S2, DIASTOLE = range(4)
_TENTH = RATE_HZ // 10


@dataclass(frozen=True)
class Segmentation:
    """A recording divided into sections of one state each.

    The first and the last section never count as complete, since the recording cuts them short.
    """

    edges: NDArray[np.intp]
    """In samples. Section n runs from edge n to edge n + 1."""
    states: NDArray[np.intp]
    murmur: NDArray[np.bool_]
    """Whether each sample holds a murmur. It keeps murmurs out of the noise. It is not shown."""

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
        """The mean rate over some S1s, leaving out intervals due to a missed or an extra beat."""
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


@dataclass(frozen=True)
class Window:
    start: int
    end: int
    """In samples."""
    sections: tuple[slice, ...]
    """For each state, which of its complete sections lie wholly inside."""

    @classmethod
    def over(cls, segmentation: Segmentation, start: int, end: int) -> Self:
        return cls(start, end, segmentation.sections_within(start, end))

    @property
    def seconds(self) -> tuple[float, float]:
        return self.start / RATE_HZ, self.end / RATE_HZ

    @property
    def cycles(self) -> int:
        """How many complete sections the rarest state has."""
        return min(int(some.stop - some.start) for some in self.sections)

    def frames(self, hop: int) -> slice:
        return slice(self.start // hop, self.end // hop)

    def whole_beats(self, beats: NDArray[np.intp]) -> slice:
        """The rows of a segmentation's `beats` that lie wholly inside."""
        first = beats[:, 0].searchsorted(self.start)
        return slice(int(first), int(beats[:, -1].searchsorted(self.end, side="right")))


def lay_windows(segmentation: Segmentation, rules: WindowRules) -> list[Window]:
    """Every window with enough cycles or, if there is none, those that come nearest."""
    length = int(segmentation.edges[-1])
    windows = []
    for start in range(0, max(length - rules.length_s * RATE_HZ, 0) + 1, rules.step_s * RATE_HZ):
        # The window grows for a slow heart, so that nobody fails for a slow pulse.
        for length_s in range(rules.length_s, rules.longest_s + 1):
            window = Window.over(segmentation, start, min(start + length_s * RATE_HZ, length))
            if window.cycles >= rules.min_cycles:
                break
        windows.append(window)
    enough = min(max(window.cycles for window in windows), rules.min_cycles)
    return [window for window in windows if window.cycles >= enough]


def between_dropouts(segmentation: Segmentation, damage: Damage, policy: Policy) -> list[Window]:
    """The unbroken stretches that hold enough cycles, of a sensor that has lost only a little."""
    length, gaps = int(segmentation.edges[-1]), damage.dropouts_s * RATE_HZ
    if not 0 < (gaps[:, 1] - gaps[:, 0]).sum() <= policy.faults.lost_share * length:
        return []
    windows = []
    for after, before in zip([0, *gaps[:, 1]], [*gaps[:, 0], length], strict=True):
        start = _TENTH * math.ceil(after / _TENTH)
        end = min(_TENTH * math.floor(before / _TENTH), start + policy.window.longest_s * RATE_HZ)
        windows.append(Window.over(segmentation, start, min(end, length)))
    return [window for window in windows if window.cycles >= policy.window.min_cycles]
