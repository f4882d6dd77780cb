"""WAV. libsndfile decodes it; this mends the lengths that an interrupted recorder leaves wrong."""

import io
import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from device_io.errors import InputError
from device_io.files import audio
from device_io.files.contents import Contents, Track
from device_io.files.rate import Rate
from device_io.limits import check_decodable, check_file_size

_MAX_CHUNKS = 1000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


@dataclass(frozen=True)
class _Layout:
    order: str
    """The byte order, as `struct` writes it."""
    format_chunk: bytes
    data_start: int
    claimed_bytes: int


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        layout = _find_data(file)
        data_bytes = _true_length(file, layout)
        tag, channels, rate_hz, _, frame_bytes = struct.unpack_from(
            layout.order + "HHIIH", layout.format_chunk
        )
        plain = tag in (_PCM, _FLOAT, _EXTENSIBLE) and frame_bytes > 0
        check_decodable(data_bytes // frame_bytes if plain else 0, channels, rate_hz)
        is_whole = data_bytes == layout.claimed_bytes
        # libsndfile would fill out the last block of compressed audio with stale bytes.
        whole_bytes = data_bytes - data_bytes % max(frame_bytes, 1)
        file.seek(0)
        source = file if is_whole else _rebuilt(file, layout, whole_bytes)
        wide = tag == _PCM and frame_bytes > 4 * channels
        contents = _decode_wide(source) if wide else audio.decode(source)
    return replace(contents, cut_off=contents.cut_off or not is_whole)


def _find_data(file: BinaryIO) -> _Layout:
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    format_chunk = b""
    long_size = None
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack(order + "4sI", header)
        start = file.tell()
        if name == b"data" and len(format_chunk) >= 16:
            return _Layout(order, format_chunk, start, size if long_size is None else long_size)
        if name == b"fmt ":
            format_chunk = file.read(min(size, 4096))
        elif name == b"ds64":
            (long_size,) = struct.unpack("<8xq", file.read(16))
            check_file_size(long_size)
        file.seek(start + size + size % 2)
    raise InputError("corrupt", "this WAV file ends before its audio begins; record it again")


def _true_length(file: BinaryIO, layout: _Layout) -> int:
    """The header's length, unless the file stops short of it or audio runs on past it."""
    present = file.seek(0, io.SEEK_END) - layout.data_start
    claimed = layout.claimed_bytes
    if not 0 <= claimed <= present:
        return present
    file.seek(layout.data_start + claimed)
    after = file.read(4096)
    if len(after) < 8 or (claimed and not any(after)):
        return claimed
    # Writers disagree on whether a chunk of odd length is padded.
    after = after.removeprefix(b"\0") if claimed % 2 else after
    is_chunk = re.match(rb"[\w ]{4}", after) and (
        int.from_bytes(after[4:8], "big" if layout.order == ">" else "little") <= present - claimed
    )
    return claimed if is_chunk or after.startswith((b"ID3", b"TAG", b"LIST")) else present


def _rebuilt(file: BinaryIO, layout: _Layout, data_bytes: int) -> BinaryIO:
    def chunk(name: bytes, size: int) -> bytes:
        return name + struct.pack(layout.order + "I", size)

    padding = bytes(len(layout.format_chunk) % 2)
    header = b"WAVE" + chunk(b"fmt ", len(layout.format_chunk)) + layout.format_chunk + padding
    header += chunk(b"data", data_bytes)
    riff = chunk(b"RIFX" if layout.order == ">" else b"RIFF", len(header) + data_bytes)
    file.seek(layout.data_start)
    return io.BytesIO(riff + header + file.read(data_bytes))


def _decode_wide(file: BinaryIO) -> Contents:
    """Integers of more than 32 bits, which libsndfile does not read."""
    from scipy.io import wavfile

    rate_hz, integers = wavfile.read(file)
    columns = (integers / 2**63).reshape(len(integers), -1).T
    return Contents("wav", tuple(Track(column, Rate(float(rate_hz))) for column in columns))
