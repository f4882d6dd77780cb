"""A table as it is read, whether on a page or in a terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Tone = Literal["good", "fair", "poor", "alarm", "plain"]


@dataclass(frozen=True)
class Cell:
    text: str
    note: str = ""
    tone: Tone | None = None
    """Makes it a badge."""
    interval: tuple[float, float, float] | None = None
    """Draws a share between its two bounds, given as low, share and high."""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[Cell | str]
    rows: Sequence[Sequence[Cell | str]]
    note: str = ""
    labels: int = 1
    """How many columns come before the figures."""

    @property
    def cells(self) -> list[list[Cell]]:
        """The header, and then the rows."""
        rows = [self.header, *self.rows]
        return [[Cell(each) if isinstance(each, str) else each for each in row] for row in rows]
