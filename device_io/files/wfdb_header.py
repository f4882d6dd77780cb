"""The part of a WFDB header that says which files make up a record, and how long it is."""

import re
from dataclasses import dataclass
from pathlib import Path

from device_io.config import MAX_CONFIG_BYTES
from device_io.errors import InputError
from device_io.limits import check_file_size
from device_io.text import decode

_RECORD = re.compile(
    r"[^\s/,;]+(?P<segments>/\d+)?\s+(?P<signals>\d+)"
    r"(?:\s+(?P<rate>\d+\.?\d*(?:[eE]\+?\d+)?)(?:/\S*)?(?:\s+(?P<frames>\d+)(?:\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S*[^\s\d]\S*)\s+(?P<storage>(?P<format>8|16|24|32|61|80|160|212|31[01]|508|516|524)"
    r"(?:x(?P<per_frame>\d+))?(?::\d+)?(?:\+(?P<offset>\d+))?)(?:\s+(?P<rest>.*))?"
)


@dataclass(frozen=True)
class Signal:
    file: str
    format: str
    per_frame: int
    offset_bytes: int
    fields: str
    """Its line from the format to the block size."""
    name: str


@dataclass(frozen=True)
class Header:
    rate_hz: float | None
    frames: int | None
    signals: tuple[Signal, ...]

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(signal.file for signal in self.signals))


def is_header(text: str) -> bool:
    first, second, *_ = [*_lines(text), "", ""]
    record, signal = _RECORD.fullmatch(first), _SIGNAL.fullmatch(second)
    return bool(record and (record["segments"] or (signal and re.search(r"\.[a-zA-Z]", second))))


def read_header(path: Path) -> Header:
    """Dates are ignored: they are often malformed, and a record must not hold them."""
    check_file_size(path.stat().st_size, MAX_CONFIG_BYTES)
    first, *lines = _lines(decode(path.read_bytes()))
    record = _RECORD.fullmatch(first)
    if not record or record["segments"]:
        raise InputError("unknown_format", "this record has several segments; pass one of them")
    count = int(record["signals"])
    if len(lines) < count:
        raise InputError("corrupt", f"the header lists {len(lines)} of its {count} signals")
    return Header(
        rate_hz=float(record["rate"] or 0) or None,
        frames=int(record["frames"] or 0) or None,
        signals=tuple(map(_signal, lines[:count])),
    )


def _signal(line: str) -> Signal:
    found = _SIGNAL.fullmatch(line)
    if not found or re.search(r"[/\\:\0]", found["file"]):
        raise InputError(
            "corrupt", f"expected a file beside the header, then a WFDB format; got {line[:60]!r}"
        )
    rest = (found["rest"] or "").split(maxsplit=6)
    return Signal(
        file=found["file"],
        format=found["format"],
        per_frame=int(found["per_frame"] or 0) or 1,
        offset_bytes=int(found["offset"] or 0),
        fields=" ".join([found["storage"], *rest[:6]]),
        name="".join(rest[6:]),
    )


def _lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
