"""LabVIEW measurement files: a table under headers that give its rate."""

import math
import re
from array import array
from decimal import Decimal
from pathlib import Path

import numpy as np

from device_io.errors import InputError
from device_io.files.contents import Contents, Track
from device_io.files.dialect import Dialect, number
from device_io.files.rate import Rate
from device_io.files.table import read_lines
from device_io.limits import check_shape

_TIME = "X_Value"


def read(path: Path) -> Contents:
    lines = read_lines(path)
    found = re.search(r'^"?Separator"?(.)', "\n".join(lines[:50]), re.MULTILINE)
    dialect = Dialect(found[1] if found else "\t")

    names: list[str] = []
    steps: list[str] = []
    flat = array("d")
    cut_off = False
    for line_number, line in enumerate(lines, start=1):
        key, *rest = cells = [cell.strip() for cell in dialect.split(line)] or [""]
        if key == _TIME:
            names = _same(names, [name for name in cells if name not in ("Comment", "")], "names")
            check_shape(0, len(names) - names.count(_TIME), rate_hz=None)
        elif key == "Delta_X":
            steps = _same(steps, rest, "rates")
        elif names and any(cells) and number(key) is not None:
            values = [value for cell in cells[: len(names)] if (value := number(cell)) is not None]
            if len(values) == len(names):
                flat.extend(values)
            elif line_number == len(lines):
                cut_off = True
            else:
                raise InputError(
                    "bad_table",
                    f"line {line_number} should hold {len(names)} cells of numbers, but is "
                    f"{line[:60]!r}; mend or remove it",
                )
    if not names:
        raise InputError("corrupt", f"this LVM file has no row of column names ({_TIME} …)")
    columns = np.frombuffer(flat).reshape(-1, len(names)).T
    return Contents("lvm", _tracks(names, ["", *steps], columns), cut_off=cut_off)


def _same(earlier: list[str], now: list[str], what: str) -> list[str]:
    """A header may be repeated above every block of samples."""
    if earlier and earlier != now:
        raise InputError("bad_table", f"the channels' {what} change part-way; split the file")
    return now


def _tracks(names: list[str], steps: list[str], columns: np.ndarray) -> tuple[Track, ...]:
    # Times are the better witness: Delta_X is rounded, and knows nothing of a pause.
    is_timed = columns.shape[1] > 1 and not np.isnan(columns[0]).all()
    tracks = [Track.named("time (s)", columns[0])] if is_timed else []
    for column, name in enumerate(names):
        if name == _TIME or (columns.size and np.isnan(columns[column]).all()):
            continue
        step = steps[column] if column < len(steps) and not is_timed else ""
        tracks.append(Track.named(name, columns[column], _rate(step)))
    return tuple(tracks)


def _rate(step: str) -> Rate | None:
    step_s = number(step)
    # LabVIEW writes a step of 1 for a waveform that was never given one.
    if step_s is None or not math.isfinite(step_s) or step_s in (0, 1):
        return None
    last_digit = int(Decimal(step.replace(",", ".")).as_tuple().exponent)
    return Rate.from_step(step_s, error_s=min(10.0**last_digit, 1e-6) / 2)
