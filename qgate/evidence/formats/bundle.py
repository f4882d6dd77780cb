"""The members of an exported bundle, which is a ZIP file."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Literal

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Hex32, Index

CONTENTS = "bundle.json"
CHECKPOINT = "checkpoint.txt"
ENTRIES = "entries.jsonl"

_SUFFIXES = {"samples": "f64", "audio": "wav", "covariates": "json"}


class Contents(Frozen):
    format: Literal[1]
    attachments: list[str]
    """Repeats the signed list in the last entry, so that one pass can check the rest."""
    consistency: dict[int, list[Hex32]]
    """Proofs that the bundle's checkpoint extends earlier ones, by their size."""


class Line(Frozen):
    """One line of `entries.jsonl`."""

    index: Index
    envelope: str
    proof: list[Hex32]


def member_name(attachment: str, sha256: str) -> str:
    return f"{attachment}/{sha256}.{_SUFFIXES[attachment]}"


class Runs:
    """A set of log positions, as runs of consecutive ones. A whole log takes one run."""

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
