"""Making a part of an attachment smaller, exactly, and in far less time than the gate takes.

Deflate needs tens of milliseconds for one take, and gains little on sound. Samples are doubles,
but most began as something narrower, so storing them as that is both quicker and smaller.
"""

import zlib

import numpy as np

_AS_IS, _AS_INT16, _AS_FLOAT32 = b"\x00", b"\x01", b"\x02"
"""A part's first byte. That of a zlib stream is none of these."""
_INT16_SCALE = 2**15
_TRIAL_BYTES = 2**13
_WORTH_DEFLATING = 8
"""Silence shrinks by more than this, and sound does not."""


def pack(part: memoryview) -> bytes:
    middle = len(part) // 16 * 8
    trial = part[middle : middle + _TRIAL_BYTES]
    if len(zlib.compress(trial, level=1)) * _WORTH_DEFLATING < len(trial):
        return zlib.compress(part, level=1)
    for form in (_AS_INT16, _AS_FLOAT32) if len(part) % 8 == 0 else ():
        if _narrow(trial, form) and (packed := _narrow(part, form)):
            return packed
    return _AS_IS + part


def unpack(packed: bytes, limit_bytes: int) -> bytes:
    """Raises `ValueError` or `zlib.error` if `pack` could not have written it."""
    form, content = packed[:1], memoryview(packed)[1:]
    if form == _AS_IS:
        return bytes(content)
    if form in (_AS_INT16, _AS_FLOAT32):
        return _widen(content, form).tobytes()
    return zlib.decompressobj().decompress(packed, limit_bytes)


@np.errstate(all="ignore")
def _narrow(part: memoryview, form: bytes) -> bytes | None:
    """None unless every bit comes back."""
    doubles = np.frombuffer(part, "<f8")
    narrow = (doubles * _INT16_SCALE).astype("<i2") if form == _AS_INT16 else doubles.astype("<f4")
    is_exact = np.array_equal(_widen(narrow.data, form).view("<u8"), doubles.view("<u8"))
    return form + narrow.data if is_exact else None


@np.errstate(all="ignore")
def _widen(content: memoryview, form: bytes) -> np.ndarray:
    if form == _AS_INT16:
        return np.asarray(np.frombuffer(content, "<i2") * (1 / _INT16_SCALE), "<f8")
    return np.frombuffer(content, "<f4").astype("<f8")
