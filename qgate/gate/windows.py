"""The stretches of a recording in which sensors are measured."""

import math
from dataclasses import dataclass
from typing import Self

from qgate.gate.conditioning import RATE_HZ
from qgate.gate.faults import Damage
from qgate.gate.policy import Policy, WindowRules
from qgate.gate.segmentation import Segmentation

_TENTH = RATE_HZ // 10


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
