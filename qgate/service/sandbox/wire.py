"""Frames between the daemon and a worker: JSON, then raw bytes."""

import struct
from collections.abc import Callable, Sequence

import numpy as np

from device_io.frozen import Frozen

Bytes = bytes | memoryview

_SIZES = struct.Struct("<QQ")
_MAX_JSON_BYTES = 16 * 2**20


def send(write: Callable[[Bytes], object], message: Frozen, payload: Sequence[Bytes] = ()) -> None:
    text = message.model_dump_json().encode()
    write(_SIZES.pack(len(text), sum(map(len, payload))) + text)
    for block in payload:
        write(block)


def receive(
    read_into: Callable[[memoryview], int | None], max_payload_bytes: int
) -> tuple[bytes, memoryview]:
    """Raises `EOFError` if the other side has gone, and `ValueError` if it claims too much."""
    text_bytes, payload_bytes = _SIZES.unpack(_read(read_into, _SIZES.size))
    if text_bytes > _MAX_JSON_BYTES or payload_bytes > max_payload_bytes:
        raise ValueError(f"a frame claims {text_bytes + payload_bytes:,} bytes")
    return bytes(_read(read_into, text_bytes)), _read(read_into, payload_bytes)


def _read(read_into: Callable[[memoryview], int | None], size: int) -> memoryview:
    # Unlike a bytearray, this costs neither time nor memory until the bytes really come.
    whole = rest = np.empty(size, np.uint8).data
    while rest:
        if not (count := read_into(rest)):
            raise EOFError
        rest = rest[count:]
    return whole
