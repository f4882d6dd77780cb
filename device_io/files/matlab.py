"""MATLAB files of versions 5 to 7, with their signals as variables or as fields of a struct."""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy.io import loadmat

from device_io.files.contents import Contents
from device_io.files.variables import Variable, tracks_of
from device_io.limits import check_file_size

_HEADER_BYTES = 128
_COMPRESSED = 15


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        size = path.stat().st_size
        end = _end_of_whole_variables(file, size)
        file.seek(0)
        source = file if end == size else io.BytesIO(file.read(end))
        variables = list(_flatten(loadmat(source, simplify_cells=True)))
    if end < size and all(array.size == 1 for _, array in variables):
        raise ValueError("it is cut off before the end of any signal")
    return Contents("matlab", tracks_of(variables), cut_off=end < size)


def _end_of_whole_variables(file: BinaryIO, size: int) -> int:
    """Walk the variables, adding up what each will take once it is decompressed."""
    order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
    position, total_bytes = _HEADER_BYTES, 0
    while len(tag := file.read(8)) == 8:
        kind, stored_bytes = struct.unpack(order + "II", tag)
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(file.read(1024), 8).ljust(8, b"\0")
        total_bytes += struct.unpack(order + "II", tag)[1]
        check_file_size(total_bytes)
        if position + 8 + stored_bytes > size:
            break
        position = file.seek(position + 8 + stored_bytes)
    return position


def _flatten(fields: Mapping[str, object]) -> Iterator[Variable]:
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from _flatten(value)
        elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
            yield name, np.asarray(value)
