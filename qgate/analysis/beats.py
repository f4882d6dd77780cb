"""The complete beats of a segmentation, and the events that go with each."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qgate.gate.assessment import Segments

Times = NDArray[np.float64]


@dataclass(frozen=True)
class Beats:
    edges_s: Times
    """One row a beat: the start of S1, systole, S2 and diastole, and of the next beat."""

    @classmethod
    def of(cls, segments: Segments) -> Self:
        """The first and last sections never count: the recording cuts them short."""
        starts_s = np.array([start_s for start_s, _, _ in segments])
        firsts = [n for n in range(1, len(segments) - 4) if segments[n][2] == "s1"]
        return cls(starts_s[np.add.outer(np.array(firsts, dtype=np.intp), np.arange(5))])

    def __len__(self) -> int:
        return len(self.edges_s)

    @property
    def s1_s(self) -> Times:
        """(beats, 2): the start and the end of each S1."""
        return self.edges_s[:, 0:2]

    @property
    def s2_s(self) -> Times:
        return self.edges_s[:, 2:4]

    @property
    def silences_s(self) -> tuple[Times, Times]:
        """Each systole, and each diastole."""
        return self.edges_s[:, 1:3], self.edges_s[:, 3:5]

    def swapped(self) -> Self:
        """The beats that there would be if each S2 had been called S1, and each S1 called S2."""
        return type(self)(np.hstack([self.edges_s[:-1, 2:4], self.edges_s[1:, :3]]))

    def inside(self, window_s: tuple[float, float]) -> NDArray[np.bool_]:
        return (self.edges_s[:, 0] >= window_s[0]) & (self.edges_s[:, -1] <= window_s[1])

    def within(self, window_s: tuple[float, float]) -> Self:
        return type(self)(self.edges_s[self.inside(window_s)])


def last_before(events_s: Times, times_s: Times) -> Times:
    """For each time, the latest event up to it, or minus infinity."""
    return np.append(-np.inf, events_s)[events_s.searchsorted(times_s, side="right")]


def first_after(events_s: Times, times_s: Times) -> Times:
    """For each time, the earliest event from it on, or infinity."""
    return np.append(events_s, np.inf)[events_s.searchsorted(times_s)]
