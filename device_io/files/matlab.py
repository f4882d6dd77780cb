"""MATLAB files of versions 5 to 7, with their signals as variables or as fields of a struct.

SciPy can read these, but one changed bit can make it hang or crash the whole process. Only arrays
of real numbers and structs are needed, so they are parsed here, with SciPy as the test's oracle.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from device_io.files.contents import Contents
from device_io.files.variables import Variable, tracks_of, whole_part
from device_io.limits import check_file_size, check_sample_count

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x800 | 0x200


def read(path: Path) -> Contents:
    data = path.read_bytes()
    parser = _Parser(order="<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">")
    variables = list(parser.variables(memoryview(data)[_HEADER_BYTES:]))
    if parser.cut_off and all(array.size <= 1 for _, array in variables):
        raise ValueError("it is cut off before any signal")
    return Contents("matlab", tracks_of(variables), cut_off=parser.cut_off)


class _Parser:
    def __init__(self, order: str) -> None:
        self.cut_off = False
        self._order = order
        self._inflated_bytes = 0
        self._samples = 0

    def variables(self, data: memoryview) -> Iterator[Variable]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                yield from self.variables(self._inflate(body))
            elif kind == _MATRIX:
                yield from self._matrix(body)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each is a type, a size, and a body padded to eight bytes."""
        position = 0
        while position + 8 <= len(data):
            kind, size = struct.unpack_from(self._order + "II", data, position)
            if small_size := kind >> 16:  # Up to four bytes fit within the tag itself.
                yield kind & 0xFFFF, data[position + 4 : position + 8][:small_size]
                position += 8
                continue
            check_file_size(size)
            self.cut_off |= position + 8 + size > len(data)
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        self.cut_off |= position < len(data)

    def _inflate(self, body: memoryview) -> memoryview:
        tag = zlib.decompressobj().decompress(body[:1024], 8).ljust(8, b"\0")
        size = 8 + struct.unpack(self._order + "II", tag)[1]
        self._inflated_bytes += size
        check_file_size(self._inflated_bytes)
        # Asking for a little more carries zlib on to its checksum.
        return memoryview(zlib.decompressobj().decompress(body, size + 8))[:size]

    def _matrix(self, body: memoryview, field: str | None = None) -> Iterator[Variable]:
        parts = list(self._elements(body))
        if len(parts) < 4:
            return
        (_, flag_bytes), (_, dimensions), (_, own_name), (kind, values), *members = parts
        (flags,) = struct.unpack_from(self._order + "I", flag_bytes)
        name = field or bytes(own_name).decode("latin-1")
        # MATLAB keeps its objects' insides in a variable with no name.
        if (
            not name
            or flags & _COMPLEX_OR_LOGICAL
            or flags & 0xFF not in (_STRUCT_CLASS, *_NUMERIC_CLASSES)
        ):
            return
        shape = tuple(np.frombuffer(dimensions, self._order + "u4").tolist())
        if flags & 0xFF in _NUMERIC_CLASSES:
            self._samples += math.prod(shape)
            check_sample_count(self._samples)
            dtype = np.dtype(self._order + _NUMBERS[kind])
            self.cut_off |= len(values) < math.prod(shape) * dtype.itemsize
            yield name, whole_part(values, dtype, shape, by_column=True)
        elif math.prod(shape) == 1 and members:
            (width,) = struct.unpack(self._order + "I", values)
            names = bytes(members[0][1])
            for start, (_, member) in zip(range(0, len(names), width), members[1:], strict=False):
                field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
                yield from self._matrix(member, field)
