"""How a table is written: what separates its cells, and how it marks decimals."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from device_io.errors import InputError

_SPACES = " "
_WORDS = re.compile(r"[^ \t]+")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Dialect:
    separator: str

    def split(self, line: str) -> list[str]:
        if '"' in line:
            rows = csv.reader([line.strip(" ")], delimiter=self.separator, skipinitialspace=True)
            return next(rows)
        # Not str.split, which would also cut a number at the no-break space between its thousands.
        return _WORDS.findall(line) if self.separator == _SPACES else line.split(self.separator)


def number(cell: str) -> float | None:
    """The value of a cell, with either decimal mark: NaN if it is blank, None if it is text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan if cell.strip().lower() in _MISSING else None


def is_filled(cell: str) -> bool:
    return bool(cell.strip()) and number(cell) is not None


def detect(sample: Sequence[str]) -> Dialect:
    """The dialect in which `sample`, some lines from the body of a table, has most numbers."""
    dialects = [Dialect(separator) for separator in ("\t", ";", "|", _SPACES)]
    if _commas_separate(sample):
        dialects.insert(0, Dialect(","))
    return max(dialects, key=lambda dialect: _numbers_per_line(dialect, sample))


def _numbers_per_line(dialect: Dialect, sample: Sequence[str]) -> int:
    counts = Counter(sum(map(is_filled, dialect.split(line))) for line in sample)
    return counts.most_common(1)[0][0]


def _commas_separate(sample: Sequence[str]) -> bool:
    """Whether "12,045" is two cells. Only a fraction, never a count, begins with a zero."""
    decimal = r"[-+−]?(?:0|[1-9]\d*)(?:,\d+(?:[eE][-+]?\d+)?)?"
    rows = [re.split(r"[\s;|]+", line.strip(" \t;|")) for line in sample]
    if sum(len(row) > 1 and all(re.fullmatch(decimal, c) for c in row) for row in rows) > (
        len(rows) / 2
    ):
        return False
    lone = [row[0] for row in rows if len(row) == 1 and re.fullmatch(decimal, row[0])]
    fractions = any(re.search(r",0\d|,\d+[eE]", cell) for cell in lone)
    return not (len(lone) > 0.9 * len(rows) and fractions)


def refuse_grouped_digits(column: Sequence[str]) -> None:
    """Beside 987, a cell of 1,024 or 1.024 is a thousand times what it would be read as."""
    cells = [cell.strip() for cell in column if is_filled(cell)]
    marked = [cell for cell in cells if re.search(r"[.,]", cell)]
    if (
        marked
        and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
        and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    ):
        raise InputError(
            "bad_table",
            f"{marked[0]!r} seems to have a thousands separator; save the numbers without one",
        )
