"""What the lines above a table say: the names of its columns, and sometimes its rate."""

import re
from collections.abc import Sequence

from device_io.files.dialect import Dialect, is_filled, number
from device_io.files.names import kind_of

_RATE = re.compile(
    r"(?:\bfs|\bsampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|^\W*rate)"
    r"(?P<label>[ _(\[]*k?hz[)\]]?)?[\s:=,;|\"]+"
    r"(?P<value>\d+(?:[.,]\d+)?(?:e\+?\d+)?)\s*(?P<unit>k(?:hz|s))?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?i)[(\[]?(?:[mµμun]?[sv]|sec|seconds|volts?|pa|g|a\.?u\.?|counts|-|)[)\]]?")


def stated_rates_hz(lines: Sequence[str]) -> list[float]:
    """Rates from lines such as "Sampling rate: 44.1 kHz" and "# fs=2000"."""
    rates = []
    for found in filter(None, map(_RATE.search, lines)):
        value = found["value"]
        if found["unit"] or "k" in (found["label"] or "").lower():
            rates.append(round(1000 * float(value.replace(",", ".")), 6))
        else:
            is_grouped = re.fullmatch(r"\d{1,3},\d{3}", value)
            rates.append(float(value.replace(",", "" if is_grouped else ".")))
    return rates


def column_names(lines: Sequence[str], dialect: Dialect, width: int) -> list[str]:
    """The nearest line with a name for each column, joined to a row of units if one follows."""
    rows = [row for line in lines if (row := _as_names(line, dialect, width))]
    if not rows:
        return [""] * width
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1])):
        units = (unit.strip("()[]-") for unit in rows[-1])
        return [f"{n} ({unit})" if unit else n for n, unit in zip(rows[-2], units, strict=True)]
    return rows[-1]


def _as_names(line: str, dialect: Dialect, width: int) -> list[str] | None:
    if _RATE.search(line) or line.lower().startswith("sep="):
        return None
    line = line.lstrip("#% ")
    if width == 1:
        # One cell may as well be a title, and a title may name the patient.
        name = line.strip(" \t\"',;")
        is_name = re.fullmatch(r"[\w-]+( \(.*\))?", name) or kind_of(name)
        return [name] if is_name and len(name.split()) <= 3 and not is_filled(name) else None
    cells = dialect.split(line)
    if dialect.separator == " " and len(cells) != width:
        cells = re.findall(r"[^\s,;]+(?: +[(\[]\S*[)\]])?", line)
    names = [cell.strip(" '") for cell in cells]
    while len(names) > width and not names[-1]:
        names.pop()
    is_title = width > 2 and not any(names[1:])
    # A heading may number its columns, as in "Time,1,2", but any other number is a sample.
    numbers = [number(name) for name in names if is_filled(name)]
    is_samples = len(numbers) == sum(map(bool, names)) or not set(numbers) <= set(range(width + 1))
    return names if len(names) == width and not (is_title or is_samples) else None


def ends_with_damaged_row(lines: Sequence[str], dialect: Dialect, width: int) -> bool:
    """Whether the last line above the samples, though below their names, was once one of them."""
    *above, last = lines or [""]
    is_remark = last.startswith("# ") or _RATE.search(last) or _as_names(last, dialect, width)
    return (
        not is_remark and bool(re.search(r"\d", last)) and any(column_names(above, dialect, width))
    )
