"""A set of log positions, as runs of consecutive ones. A whole log takes one run."""

from bisect import bisect_right
from collections.abc import Iterator


class Runs:
    def __init__(self) -> None:
        self.ranges: list[range] = []

    def append(self, index: int) -> None:
        """Add a position that is greater than all so far."""
        joins = self.ranges and self.ranges[-1].stop == index
        self.ranges.append(range(self.ranges.pop().start if joins else index, index + 1))

    def __contains__(self, index: int) -> bool:
        after = bisect_right(self.ranges, index, key=lambda run: run.start)
        return after > 0 and index in self.ranges[after - 1]

    def __iter__(self) -> Iterator[int]:
        for run in self.ranges:
            yield from run
