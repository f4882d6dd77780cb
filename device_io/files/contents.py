"""The form that every reader gives: named signals, and whatever was left out and why."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Self

import numpy as np
from numpy.typing import NDArray

from device_io.errors import InputError
from device_io.files.names import Kind
from device_io.origin import LeftOut, RateSource

_CLOSE_ENOUGH = 1e-3
"""Formats that store a whole number of hertz round a device's true rate by less than this."""


@dataclass(frozen=True)
class SampleRate:
    """A sampling rate, and where it came from."""

    hz: float
    source: RateSource = "header"
    tolerance_hz: float = 0.0

    @classmethod
    def from_step(cls, step_s: float, source: RateSource = "header", error_s: float = 0.0) -> Self:
        """The roundest rate that fits: a step of 0.000977 s means 1024 Hz, not 1023.54."""
        if not 1e-12 < step_s < math.inf:
            raise InputError("corrupt", f"the time between samples is given as {step_s:g} s")
        hz = 1 / step_s
        tolerance_hz = hz * max(error_s / step_s, 1e-7)
        roundings = (float(f"{hz:.{digits}g}") for digits in range(1, 12))
        roundest_hz = next((r for r in roundings if abs(r - hz) <= tolerance_hz), hz)
        return cls(roundest_hz, source, tolerance_hz)

    def admits(self, hz: float) -> bool:
        return abs(hz - self.hz) <= max(2 * self.tolerance_hz, _CLOSE_ENOUGH * self.hz)


@dataclass(frozen=True, eq=False)
class Signal:
    """One series of numbers: a sound, but also a column of times or a variable such as `fs`."""

    values: NDArray[np.number]
    rate: SampleRate | None = None
    name: str | None = None
    unit: str | None = None
    group: tuple[str, ...] = ()
    """The structs, groups, sheet or block that hold it, outermost first."""
    kind: Kind | None = None
    """A reader sets this only if the format says so. Otherwise it follows from the name."""
    is_variable: bool = False
    """It was stored alone, so nothing says that it was sampled along with the others."""
    lines: NDArray[np.integer] | None = field(default=None, repr=False)
    """In a text file, the line of each value."""
    text_lines: tuple[int, ...] = ()
    """The lines of text among the values, at each of which some may have been lost."""
    is_apart: bool = False
    """It had an array or a cell to itself, and so may be a take of its own."""
    file: int = 0
    """Its place among the files of one take."""

    @property
    def path(self) -> tuple[str, ...]:
        return (*self.group, self.name) if self.name else self.group


@dataclass(frozen=True, eq=False)
class FileContents:
    """What a reader found, before any of it is chosen or checked."""

    format: str
    signals: tuple[Signal, ...]
    left_out: tuple[LeftOut, ...] = ()
    exporter: str | None = None
    lossy: bool = False
    cut_off: bool = False
    ambiguity: str | None = None
    """If there are two readings: both, and the `--channels` that chooses each."""
    role: Kind | None = None
    """That of its signals with no role of their own, where the file's name gives one."""
    end: int = 0
    """How many of the file's bytes the reader accounts for. All that follows is reported."""
    companions: tuple[str, ...] = ()
    """The names of files beside this one that were read with it."""
    sha256: tuple[str, ...] = ()
    """Of the file and its companions. A reader leaves this empty."""


def joined(where: str) -> InputError:
    """The refusal of a file in which a second recording begins."""
    return InputError(
        "joined",
        f"several recordings were joined in this file, and the second begins {where}; sound may "
        "be missing there, so save each alone, or have the recorder write one unbroken file",
    )


def shared_depth(paths: Iterable[tuple[str, ...]]) -> int:
    """How many of their outer groups some paths have in common."""
    levels = zip(*paths, strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
