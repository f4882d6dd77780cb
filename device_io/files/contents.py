"""What a reader finds in a file, before any of it is chosen or checked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from device_io.files.names import Kind, kind_of
from device_io.files.rate import Rate


@dataclass(frozen=True, eq=False)
class Track:
    """One series of values."""

    values: NDArray[np.number]
    rate: Rate | None = None
    name: str | None = None
    kind: Kind | None = None
    """None when the file does not say what this is."""

    @classmethod
    def named(cls, name: str | None, values: NDArray[np.number], rate: Rate | None = None) -> Self:
        name = " ".join((name or "").split())
        return cls(values, rate, name or None, kind_of(name))


@dataclass(frozen=True, eq=False)
class Contents:
    format: str
    tracks: tuple[Track, ...]
    lossy: bool = False
    cut_off: bool = False
    companions: tuple[Path, ...] = ()
    """Other files that were read with this one."""
    sha256: tuple[str, ...] = ()
    """Of the file and its companions. A reader leaves this empty."""
