"""CSV, TSV and plain columns of text."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from device_io.errors import InputError
from device_io.files.contents import Contents, Track
from device_io.files.dialect import Dialect, detect, is_filled, number, refuse_grouped_digits
from device_io.files.heading import column_names, ends_with_damaged_row, stated_rates_hz
from device_io.limits import (
    MAX_CHANNELS,
    MAX_TEXT_BYTES,
    MAX_TEXT_LINES,
    check_file_size,
    check_shape,
)
from device_io.recording import Samples
from device_io.text import decode

_SAMPLE_LINES = 200
_FOOTER_LINES = 10


@dataclass(frozen=True)
class _Layout:
    """What a row of samples looks like in this table."""

    dialect: Dialect
    width: int
    numeric: tuple[int, ...]
    has_labels: bool
    """Some column holds text that changes from row to row and is not a time of day."""

    @classmethod
    def of(cls, sample: Sequence[str], dialect: Dialect) -> Self:
        rows = [dialect.split(line) for line in sample]
        widths = Counter(map(_used_width, rows))
        width = max(w for w, count in widths.items() if count >= max(widths.values()) / 4)
        columns = [
            [row[n] for row in rows if n < len(row) and row[n].strip()] for n in range(width)
        ]
        # A column with many bad cells is still one of numbers, so that they are reported.
        numeric = tuple(
            n
            for n, cells in enumerate(columns)
            if len(cells) > len(rows) / 2 and sum(map(is_filled, cells)) > len(rows) / 10
        )
        for n in numeric:
            refuse_grouped_digits(columns[n])
        texts = [column for n, column in enumerate(columns) if n not in numeric]
        has_labels = any(len({cell for cell in column if ":" not in cell}) > 2 for column in texts)
        return cls(dialect, width, numeric, has_labels)

    def parse(self, line: str) -> list[float] | None:
        cells = self.dialect.split(line)
        if len(cells) <= self.numeric[-1] or any(map(is_filled, cells[self.width :])):
            return None
        values = [value for n in self.numeric if (value := number(cells[n])) is not None]
        return values if len(values) == len(self.numeric) else None


def read(path: Path) -> Contents:
    return _parse(read_lines(path))


def read_lines(path: Path) -> list[str]:
    check_file_size(path.stat().st_size, MAX_TEXT_BYTES)
    text = decode(path.read_bytes())
    if (count := text.count("\n")) > MAX_TEXT_LINES:
        raise InputError(
            "too_large",
            f"the file has {count:,} lines and the limit is {MAX_TEXT_LINES:,}; save it as WAV",
        )
    return text.split("\n")


def _parse(lines: Sequence[str]) -> Contents:
    # In a table of one column, a pair of quotes is a missing value and not an empty row.
    rows = [n for n, line in enumerate(lines) if line.strip(' \t,;|"\0\xa0') or line == '""']
    if not rows:
        raise InputError("not_a_recording", "the file holds only empty lines")
    # The later half is past any heading, and the very last line may be cut.
    body = rows[len(rows) // 2 : -1] or rows[-1:]
    sample = [lines[n] for n in body[:: max(1, len(body) // _SAMPLE_LINES)]]
    dialect = detect(sample)
    if len(dialect.split(sample[0])) > MAX_CHANNELS + 1:
        return _parse(_transposed([lines[n] for n in rows], dialect))
    layout = _Layout.of(sample, dialect)
    if not layout.numeric:
        raise InputError("not_a_recording", "this is text with no column of numbers in it")

    start = _first_sample_row(lines, rows, layout)
    heading = [lines[n] for n in rows[:start]]
    names = column_names(heading, dialect, layout.width)
    tracks = [Track.named(names[n], np.empty(0)) for n in layout.numeric]
    if layout.has_labels and not any(track.kind in ("pcg", "time") for track in tracks):
        raise InputError(
            "not_a_recording", "this is a list, not samples; if not, name the sound's column PCG"
        )
    values, cut_off = _read_rows(lines, rows[start:], layout)
    if not any(names) and _begins_mid_number(values[:_SAMPLE_LINES, 0]):
        values, cut_off = values[1:], True
    tracks = [Track.named(names[n], v) for n, v in zip(layout.numeric, values.T, strict=True)]
    tracks += [Track.named("rate", np.array([hz])) for hz in stated_rates_hz(heading)]
    cut_off = cut_off or ends_with_damaged_row(heading, dialect, layout.width)
    return Contents("table", tuple(tracks), cut_off=cut_off)


def _used_width(cells: Sequence[str]) -> int:
    return max((n + 1 for n, cell in enumerate(cells) if cell.strip()), default=0)


def _transposed(lines: Sequence[str], dialect: Dialect) -> list[str]:
    """Turn one channel a row into one channel a column, leaving any title on top."""
    is_long = [line.count(dialect.separator) > MAX_CHANNELS for line in lines]
    fewer, more = sorted((len(dialect.split(lines[-1])), sum(is_long)))
    check_shape(more, max(fewer, 1), rate_hz=None)
    titles = [line for line, long in zip(lines, is_long, strict=True) if not long]
    channels = [dialect.split(line) for line, long in zip(lines, is_long, strict=True) if long]
    return titles + ["\t".join(frame) for frame in zip(*channels, strict=False)]


def _first_sample_row(lines: Sequence[str], rows: Sequence[int], layout: _Layout) -> int:
    for index, n in enumerate(rows):
        values = layout.parse(lines[n])
        if values is None or stated_rates_hz([lines[n]]):
            continue
        following = [layout.parse(lines[m]) for m in rows[index + 1 : index + 9]]
        return index + 1 if _numbers_its_columns(values, following) else index
    raise InputError("not_a_recording", "this is text with no row of numbers in it")


def _numbers_its_columns(row: list[float], following: list[list[float] | None]) -> bool:
    """Whether this is the heading "0,1,2" that pandas writes above unnamed columns."""
    labels = row[1:] if np.isnan(row[0]) else row
    counts = labels in (list(range(len(labels))), list(range(1, len(labels) + 1)))
    fractional = any(later and later[-1] % 1 > 0 for later in following)
    return len(row) > 1 and counts and (fractional or labels is not row or len(labels) > 3)


def _read_rows(lines: Sequence[str], rows: Sequence[int], layout: _Layout) -> tuple[Samples, bool]:
    """The samples, and whether the last row was cut. Only a short footer may follow them."""
    flat = array("d")
    for index, n in enumerate(rows):
        if (values := layout.parse(lines[n])) is not None:
            flat.extend(values)
        elif lines[n].lstrip().startswith("#") and not re.match(r"\s*#[A-Z/0]+[!?]", lines[n]):
            continue
        elif len(rows) - index > _FOOTER_LINES or any(layout.parse(lines[m]) for m in rows[index:]):
            raise InputError(
                "bad_table",
                f"line {n + 1} should hold {len(layout.numeric)} number(s) like the rest, but is "
                f"{lines[n][:60]!r}; mend or remove it",
            )
    cut_off = layout.parse(lines[-1]) is None and bool(re.match(r"\s*[-+\d]", lines[-1]))
    return np.frombuffer(flat).reshape(-1, len(layout.numeric)), cut_off


def _begins_mid_number(counts: Samples) -> bool:
    """Whether a serial log was opened in mid-line, so that its first "512" came out as "12"."""
    if len(counts) < _SAMPLE_LINES or np.any(counts % 1 != 0) or counts[0] < 0:
        return False
    has_fewer_digits = len(f"{counts[0]:.0f}") < len(f"{counts[1:].min():.0f}")
    return has_fewer_digits and bool(counts[1] - counts[0] > 2 * np.abs(np.diff(counts[1:])).max())
