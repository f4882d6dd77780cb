"""CSV, TSV and plain columns of text, whatever wrote them."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NoReturn, Self

import numpy as np

from device_io.errors import InputError
from device_io.files.contents import FileContents, Signal
from device_io.files.dialect import (
    LONGEST_LINE,
    SPACES,
    Dialect,
    detect,
    is_blank,
    is_comment,
    is_filled,
    line_spans,
    lines_of,
    may_have_decimal_commas,
    number,
    refuse_grouped_digits,
    refuse_split_thousands,
    sample_lines,
    seconds_past_the_hour,
)
from device_io.files.heading import Heading, ends_with_damaged_row, looks_like_a_row, read_heading
from device_io.files.names import ROLES, kind_of, stated_rate_hz
from device_io.limits import MAX_CHANNELS, MAX_SIGNALS, MAX_TEXT_LINES, MIN_RATE_HZ, check_shape
from device_io.origin import LeftOut
from device_io.recording import Samples

_HEADING_LINES = 2000
_FOOTER_LINES = 10
_FIRST_ROWS = 200
_UNLABELLED_LINES = 3
_BLOCK_CHARACTERS = 2**18


@dataclass(frozen=True)
class TableLayout:
    """What a row of samples looks like in this table."""

    dialect: Dialect
    cells: int
    """How many a row usually has, counting empty ones on the right."""
    width: int
    """How many of them are used."""
    numeric: tuple[int, ...]
    clocks: tuple[int, ...]
    """The columns that hold a time of day."""
    texts: dict[int, set[str]]
    """Some of the cells of each other column."""

    @classmethod
    def of(cls, sample: Sequence[str], dialect: Dialect) -> Self:
        rows = [dialect.split(line) for line in sample]
        widths = Counter(map(_used_width, rows))
        width = max(w for w, count in widths.items() if count >= max(widths.values()) / 4)
        numeric, clocks, texts = [], [], {}
        for n in range(width):
            cells = [row[n] for row in rows if n < len(row) and row[n].strip()]
            refuse_grouped_digits(cells)
            # A column with many bad cells is still one of numbers, so that they are reported.
            if len(cells) > len(rows) / 2 and sum(map(is_filled, cells)) > len(rows) / 10:
                numeric.append(n)
            elif sum(seconds_past_the_hour(cell) >= 0 for cell in cells) > len(rows) / 2:
                clocks.append(n)
            else:
                texts[n] = {cell.strip() for cell in cells}
        if not numeric:
            raise InputError("not_a_recording", "this is text with no column of numbers in it")
        usual_cells = max(width, Counter(map(len, rows)).most_common(1)[0][0])
        return cls(dialect, usual_cells, width, tuple(numeric), tuple(clocks), texts)

    def parse(self, line: str, named: int = 0) -> list[float] | None:
        """The numbers and then the times of one row, in a table with so many named columns."""
        cells = self.dialect.split(line) if len(line) < LONGEST_LINE else []
        if len(cells) > self.cells and self.dialect.separator == "\t":
            filled = [cell for cell in cells if cell.strip()]
            cells = filled if len(filled) == self.width else cells  # A doubled tab.
        last = max(self.numeric + self.clocks)
        if len(cells) <= last or any(map(is_filled, cells[max(self.width, named) :])):
            return None
        values = [value for n in self.numeric if (value := number(cells[n])) is not None]
        if len(values) < len(self.numeric):
            return None
        return values + [seconds_past_the_hour(cells[n]) for n in self.clocks]

    def parse_block(self, block: str) -> Samples | None:
        """Every line at once, which is much faster; None if any is out of the ordinary."""
        separator = self.dialect.separator
        lines = block.count("\n") + 1
        if (
            not block.isascii()
            or '"' in block
            or "#" in block
            or len(block) > 2 * _BLOCK_CHARACTERS
        ):
            return None
        cells = len(block.split()) if separator == SPACES else block.count(separator) + lines
        ending = separator * (self.cells - self.width) + "\n"
        if cells != lines * self.cells or (len(ending) > 1 and f"{block}\n".count(ending) != lines):
            return None
        converters: dict[int | str, Callable[[str], float]]
        converters = dict.fromkeys(self.clocks, seconds_past_the_hour)
        try:
            values = np.loadtxt(
                (block if separator == "," else block.replace(",", ".")).split("\n"),
                delimiter=None if separator == SPACES else separator,
                usecols=self.numeric + self.clocks,
                converters=converters,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == lines else None

    def is_mostly_numbers(self, line: str) -> bool:
        return 2 * sum(map(is_filled, self.dialect.split(line))) >= len(self.numeric)


def read_table(text: str) -> FileContents:
    """Read a table whose layout has to be worked out from its own lines."""
    sample = sample_lines(text)
    if not sample:
        raise InputError("not_a_recording", "the file holds only empty lines")
    dialect = detect(sample)
    if len(dialect.split(sample[0])) > MAX_CHANNELS + 1:
        return _read_channels_in_rows(text, dialect)
    first_lines = enumerate(islice(lines_of(text), _HEADING_LINES))
    head = [(n, line) for n, line in first_lines if not is_blank(line)]
    has_two_names = _names_two_columns([line for _, line in head[:_FOOTER_LINES]], sample)
    if has_two_names:
        dialect = Dialect(",")
    elif dialect.separator in (",", SPACES):
        refuse_split_thousands(sample)
    contents = _read_channels_in_columns(text, head, TableLayout.of(sample, dialect))
    if dialect.separator != "," or has_two_names or not may_have_decimal_commas(sample):
        return contents
    decimal = _read_channels_in_columns(text, head, TableLayout.of(sample, Dialect(";")))
    if decimal.signals[0].name:
        return decimal
    return replace(
        contents,
        signals=(*contents.signals, replace(decimal.signals[0], name="decimal")),
        ambiguity=f"a line such as {sample[0]!r:.40} may be one number with a decimal comma, or "
        "two channels; pass --channels decimal, or --channels 1,2",
    )


def read_columns(
    text: str, first_line: int, layout: TableLayout, heading: Heading, lines_before: int = 0
) -> FileContents:
    """Read the rows from a line on, counted from 0, and make a signal of each column of numbers."""
    names = [*heading.names, *[""] * (layout.width - len(heading.names))]
    units = [*heading.units, *[""] * len(names)]
    first_rows = [*islice(lines_of(text), first_line, first_line + _FIRST_ROWS)]
    layout = _with_sparse_columns(layout, names, first_rows)
    _refuse_long_form(layout, names, first_rows)
    values, lines, footer = _read_rows(text, first_line, layout, len(names), lines_before)
    columns = dict(zip(layout.numeric + layout.clocks, values.T, strict=True))
    signals = tuple(
        Signal(
            columns[n],
            name=names[n],
            unit=units[n],
            kind="time_of_day" if n in layout.clocks else None,
            lines=lines,
        )
        for n in sorted(columns)
    )
    left_out = [
        LeftOut.of(name or f"column {n + 1}", "it holds text, or is mostly empty")
        for n, name in enumerate(names)
        if n not in columns and (name or layout.texts.get(n))
    ]
    left_out += [LeftOut.of(f"line {n}", "it follows the last sample") for n, _ in footer]
    is_cut = bool(footer and text.endswith(footer[-1][1]) and re.match(r"\s*[-+\d]", footer[-1][1]))
    return FileContents("table", signals, tuple(left_out), cut_off=is_cut)


def refuse_line(line_number: int, line: str, numbers: int) -> NoReturn:
    raise InputError(
        "bad_table",
        f"line {line_number} should hold {numbers} number(s) like the rest, but is "
        f"{line[:60]!r}; correct it, or split the file there if another take begins",
    )


def _names_two_columns(first_lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether two names stand right above lines with one comma, which then separates them."""
    texts = [line for line in first_lines if re.search(r"[^\W\d_eE]", line)]
    if not texts or sum(line.count(",") == 1 for line in sample) < 0.9 * len(sample):
        return False
    is_plain = not re.search(r'[;|\t"]|\d +[-\d]', sample[0].strip())
    cells = texts[-1].split(",")
    # A title such as "Spannung, gefiltert" has a space after its comma, and names no roles.
    are_names = ", " not in texts[-1] or all(map(kind_of, cells))
    return (
        is_plain
        and len(cells) == 2
        and are_names
        and all(c.strip() and not is_filled(c) for c in cells)
    )


def _read_channels_in_columns(
    text: str, head: Sequence[tuple[int, str]], layout: TableLayout
) -> FileContents:
    start = _first_sample_row([line for _, line in head], layout)
    above = [line for _, line in head[:start]]
    heading = _heading(above, layout, head[start][1])
    has_labels = any(len({c for c in cells if ":" not in c}) > 2 for cells in layout.texts.values())
    names = [heading.names[n] for n in layout.numeric if n < len(heading.names)]
    if "pcg" not in map(kind_of, names):
        _refuse_numbers_in_text(layout, [line for _, line in head[start : start + _FIRST_ROWS]])
    if has_labels and not any(kind_of(name) in ("pcg", "time") for name in names):
        refuse_grouped_digits(re.split(r"[;\t|]", head[start][1]))
        raise InputError(
            "not_a_recording", "this is a list, not samples; if not, name the sound's column PCG"
        )
    contents = read_columns(text, head[start][0], layout, heading)
    skipped = [
        LeftOut.of(f"line {n + 1}", "it comes before the first whole row")
        for n, line in head[:start][-4:]
        if looks_like_a_row(line, layout.dialect) and stated_rate_hz(line) is None
    ]
    contents = replace(
        contents,
        left_out=(*skipped, *contents.left_out),
        cut_off=contents.cut_off or ends_with_damaged_row(above, layout.dialect, layout.width),
    )
    first_line = f"line {head[start][0] + 1}"
    rows = [layout.dialect.split(line) for _, line in head[start : start + _FIRST_ROWS]]
    if _is_numeric_heading(contents.signals, rows, has_names=any(names)):
        contents = _without_first_row(contents, LeftOut.of(first_line, "it is part of the heading"))
    elif not any(names) and _begins_mid_number(contents.signals[0].values[:_FIRST_ROWS]):
        contents = _without_first_row(contents, LeftOut.of(first_line, "its start is cut off"))
        contents = replace(contents, cut_off=True)
    if layout.width == 1:
        _refuse_unlabelled_heading(contents.signals[0])
    ambiguity = heading.mismatch and (
        f"the heading {heading.mismatch!r:.60} does not name each of the {layout.width} columns, "
        "so any of them may or may not be the heart sound; correct it, or pick the heart sound by "
        "its number with --channels"
    )
    return replace(contents, signals=contents.signals + _stated_rates(above), ambiguity=ambiguity)


def _heading(above: Sequence[str], layout: TableLayout, first_row: str) -> Heading:
    # A log such as "PCG 510 ECG 505" names its columns in every row.
    before = [layout.texts.get(n - 1, set()) for n in range(layout.width)]
    names = [
        min(cells) if len(cells) == 1 and kind_of(min(cells)) in ROLES else "" for cells in before
    ]
    heading = read_heading(above, layout.dialect, layout.width, layout.cells)
    if any(names) and (layout.dialect.separator == SPACES or not heading.names):
        return Heading(names)
    if heading.names:
        return heading
    cells = layout.dialect.split(first_row)
    # R heads no column of row names, and a date and a time are two cells under one name.
    if layout.width > 1 and (0 not in layout.numeric or cells[0].strip() == "1"):
        shorter = read_heading(above[-2:], layout.dialect, layout.width - 1, 0)
        if any(kind_of(name) in ROLES for name in shorter.names):
            return Heading(["", *shorter.names], ["", *shorter.units])
    if layout.dialect.separator == "," and all(re.fullmatch(r"-?\d+", cell) for cell in cells):
        halved = read_heading(above[-1:], layout.dialect, layout.width // 2, 0)
        if layout.width == 2 * len(halved.names) > 2 and any(map(kind_of, halved.names)):
            raise InputError(
                "bad_table",
                "commas seem to mark both the decimals and the columns; save the table with "
                "semicolons, or with decimal points",
            )
    return heading


def _stated_rates(lines: Sequence[str]) -> tuple[Signal, ...]:
    rates_hz = dict.fromkeys(hz for line in lines if (hz := stated_rate_hz(line)) is not None)
    return tuple(Signal(np.array([hz]), name="fs") for hz in rates_hz)


def _used_width(cells: Sequence[str]) -> int:
    return max((n + 1 for n, cell in enumerate(cells) if cell.strip()), default=0)


def _first_sample_row(lines: Sequence[str], layout: TableLayout) -> int:
    """Where the samples begin, among the first lines that are not blank."""

    def is_row(line: str, named: int = 0) -> bool:
        return layout.parse(line, named) is not None and stated_rate_hz(line) is None

    for start, line in enumerate(lines):
        if not layout.is_mostly_numbers(line) and not is_row(line):
            continue
        above, run = lines[max(0, start - 3) : start], lines[start : start + 5]
        named = len(read_heading(above, layout.dialect, layout.width, layout.cells).names)
        if is_row(line, named):
            # A title may be a number, and a board that restarts prints a banner after some samples.
            is_before_heading = any(not (is_row(r) or re.search(r"[\d#]", r)) for r in run[:4])
            if (named and line != '""') or len(lines) < 20 or not is_before_heading:
                return start
        # A run of rows that do not fit the rest is no heading, and must be reported.
        elif len(run) == 5 and all(re.match(r"\s*-?\d", r) and not is_row(r) for r in run):
            return start
    raise InputError("not_a_recording", "this is text with no row of numbers in it")


def _with_sparse_columns(
    layout: TableLayout, names: Sequence[str], first_rows: Sequence[str]
) -> TableLayout:
    """Keep a sound that ends early and a time that is given once a packet, though mostly empty."""
    rows = [layout.dialect.split(line) for line in first_rows]
    sparse = [
        n
        for n, name in enumerate(names)
        if n not in layout.numeric + layout.clocks
        and kind_of(name) in ("pcg", "time")
        and {number(row[n]) is None for row in rows if n < len(row) and row[n].strip()} == {False}
    ]
    numeric = tuple(sorted([*layout.numeric, *sparse]))
    width = max(layout.width, numeric[-1] + 1)
    return replace(layout, numeric=numeric, width=width, cells=max(layout.cells, width))


def _refuse_numbers_in_text(layout: TableLayout, first_rows: Sequence[str]) -> None:
    """Refuse cells such as "A0:510" or "10:15:00 510", whose numbers may well be the sound."""
    rows = [layout.dialect.split(line) for line in first_rows]
    for n in (*layout.texts, *layout.clocks):
        pattern = r"(?:[a-zA-Z]\d?[:=]|:\d\d[^:]*\s)\s*(-?\d+(?:\.\d+)?)\s*$"
        found = [re.search(pattern, row[n][-60:]) for row in rows if n < len(row)]
        if all(found) and len({each[1] for each in found if each}) > 5:
            raise InputError(
                "bad_table",
                f"column {n + 1} holds a number and text in one cell, as in {rows[0][n][:40]!r}; "
                "put the table's separator between them, or give every value a label",
            )


def _refuse_long_form(layout: TableLayout, names: Sequence[str], first_rows: Sequence[str]) -> None:
    """Refuse a table in which one column says which signal each row belongs to."""
    rows = [layout.dialect.split(line) for line in first_rows]
    for n, name in enumerate(names):
        if n not in layout.texts and name.lower() not in ("channel", "sensor"):
            continue
        cells = [row[n].strip() for row in rows if n < len(row)]
        kinds = {kind_of(cell) for cell in {*cells, *layout.texts.get(n, ())}}
        period = len(set(cells))
        alternates = 1 < period < len(cells) / 10 and cells[period:] == cells[:-period]
        if alternates or (len(kinds) > 1 and kinds <= {*ROLES}):
            raise InputError(
                "bad_table",
                f"column {n + 1} shows that the rows belong to different signals; give each "
                "signal a column of its own",
            )


def _read_rows(
    text: str, first_line: int, layout: TableLayout, named: int, lines_before: int
) -> tuple[Samples, np.ndarray, list[tuple[int, str]]]:
    """The samples, the line of each, and the few lines of a footer, which alone may follow them."""
    flat, lines = array("d"), array("i")
    footer: list[tuple[int, str]] = []
    line_number = lines_before + first_line + 1
    for block in _blocks(text, first_line):
        count = block.count("\n") + 1
        if not footer and (values := layout.parse_block(block)) is not None:
            flat.frombytes(values.tobytes())
            lines.extend(range(line_number, line_number + count))
        else:
            for n, line in enumerate(block.split("\n"), start=line_number):
                if is_blank(line) or is_comment(line):
                    continue
                if (row := layout.parse(line, named)) is None:
                    footer.append((n, line))
                if footer and (row or len(footer) > _FOOTER_LINES or len(line) > LONGEST_LINE):
                    refuse_grouped_digits(layout.dialect.split(footer[0][1][:LONGEST_LINE]))
                    refuse_line(*footer[0], len(layout.numeric))
                if row:
                    flat.extend(row)
                    lines.append(n)
        line_number += count
    columns = len(layout.numeric + layout.clocks)
    return np.frombuffer(flat).reshape(-1, columns), np.frombuffer(lines, np.intc), footer


def _blocks(text: str, first_line: int) -> Iterator[str]:
    start = next(islice(line_spans(text), first_line, None), (len(text), 0))[0]
    last = len(text) - text.endswith("\n")
    while start < last:
        end = text.find("\n", start + _BLOCK_CHARACTERS, last)
        end = last if end < 0 else end
        yield text[start:end]
        start = end + 1


def _is_numeric_heading(
    signals: Sequence[Signal], rows: Sequence[Sequence[str]], *, has_names: bool
) -> bool:
    """Whether the first row counts the samples, or is the "0,1,2" that pandas writes."""
    columns = [signal.values[:_FIRST_ROWS] for signal in signals if signal.kind != "time_of_day"]
    if len(columns[0]) < 3:
        return False
    labels = [column[0] for column in columns if not np.isnan(column[0])]
    stands_out = _stands_out(columns[-1])
    if set(labels) == {len(signals[0].values) - 1}:
        return stands_out
    first = 0 if len(labels) == 1 or labels[:1] == [0] else 1
    if has_names or not labels or labels != list(range(first, first + len(labels))):
        return False
    later = [row[_used_width(row) - 1].strip() for row in rows[1:] if _used_width(row)]
    spelled_as_label = not re.search("[.,]", "".join(rows[0]))
    # A program that writes 0.5 as "0.5000" or 1 as "1.0" does not write a sample as "0".
    keeps_zeros = any(re.search(r"[.,]\d*0$", cell) for cell in later)
    is_fractional = len(labels) > 1 and bool(np.any(columns[-1][1:] % 1 > 0))
    is_indexed = len(labels) < len(columns) or len(labels) > 3
    return is_indexed or is_fractional or (spelled_as_label and (stands_out or keeps_zeros))


def _refuse_unlabelled_heading(column: Signal) -> None:
    """Refuse a bare "2000" above fractions far smaller. Only the user knows if it is the rate."""
    first, rest = np.split(column.values, [_UNLABELLED_LINES])
    if column.lines is None or not np.any(np.modf(rest[:_FIRST_ROWS])[0]):
        return
    least = max(MIN_RATE_HZ, 10 * float(np.abs(rest[np.isfinite(rest)]).max(initial=0)))
    for value, line_number in zip(map(float, first), column.lines, strict=False):
        if value >= least and value.is_integer():
            raise InputError(
                "bad_table",
                f"line {line_number} holds {value:.0f}, far more than any sample; if that is the "
                f'rate, write it as "fs = {value:.0f}", and if not, delete the line',
            )


def _stands_out(values: np.ndarray) -> bool:
    """Whether the first value is much further from the second than any later is from the next."""
    return bool(abs(values[1] - values[0]) > 2 * np.abs(np.diff(values[1:])).max())


def _begins_mid_number(counts: np.ndarray) -> bool:
    """Whether a serial log was opened in mid-line, so that its first "512" came out as "12"."""
    if len(counts) < _FIRST_ROWS or np.any(counts % 1 != 0) or counts[0] < 0:
        return False
    return len(f"{counts[0]:.0f}") < len(f"{counts[1:].min():.0f}") and _stands_out(counts)


def _without_first_row(contents: FileContents, why: LeftOut) -> FileContents:
    signals = tuple(
        replace(s, values=s.values[1:], lines=None if s.lines is None else s.lines[1:])
        for s in contents.signals
    )
    return replace(contents, signals=signals, left_out=(why, *contents.left_out))


def _read_channels_in_rows(text: str, dialect: Dialect) -> FileContents:
    """Read a table with one channel in each long line, which may begin with its name."""
    titles, rows = [], []
    for n, (start, end) in enumerate(line_spans(text), start=1):
        beginning = text[start : min(end, start + LONGEST_LINE)]
        if (cells := _count_cells(text, start, end, dialect)) > MAX_TEXT_LINES:
            raise InputError(
                "too_large",
                f"line {n} holds more than {MAX_TEXT_LINES:,} values, which is the limit; cut the "
                "recording shorter, or save it as WAV",
            )
        if cells > MAX_CHANNELS + 1 and not is_blank(beginning):
            rows.append((n, start, end, cells))
        elif n <= _HEADING_LINES:
            titles.append(beginning)
        if len(rows) > MAX_SIGNALS:
            check_shape(text.count("\n"), rows[-1][3], rate_hz=None)
    if rows:
        fewer, more = sorted((len(rows), rows[-1][3]))
        check_shape(more, fewer, rate_hz=None)
    firsts = [
        dialect.split(text[start : start + 256].partition("\n")[0])[:1] for _, start, *_ in rows
    ]
    is_named = not all(first and is_filled(first[0]) for first in firsts)
    signals = [_row_signal(n, text[start:end], dialect, is_named) for n, start, end, _ in rows]
    kept = tuple(signal for signal in signals if len(signal.values))
    if not kept:
        raise InputError("not_a_recording", "this is text with no row of numbers in it")
    left_out = (LeftOut.of("a row", "it holds text") for s in signals if not len(s.values))
    return FileContents("table", kept + _stated_rates(titles), tuple(left_out))


def _count_cells(text: str, start: int, end: int, dialect: Dialect) -> int:
    if dialect.separator != SPACES:
        return text.count(dialect.separator, start, end) + 1
    words = re.compile(r"[^ \t]+").finditer(text, start, end)
    return sum(1 for _ in islice(words, MAX_TEXT_LINES + 1))


def _row_signal(line_number: int, line: str, dialect: Dialect, is_named: bool) -> Signal:
    cells = dialect.split(line.rstrip(" \t,;|"))
    name = cells.pop(0) if is_named else ""
    if sum(map(is_filled, cells[:_FIRST_ROWS])) <= len(cells[:_FIRST_ROWS]) / 10:
        return Signal(np.empty(0))
    refuse_grouped_digits(cells[:_FIRST_ROWS])
    values = array("d")
    for cell in cells:
        if (value := number(cell)) is None:
            raise InputError(
                "bad_table",
                f"value {len(values) + 1} of line {line_number} should be a number like the rest, "
                f"but is {cell[:60]!r}; correct it",
            )
        values.append(value)
    return Signal(np.frombuffer(values), name=None if is_filled(name) else name)
