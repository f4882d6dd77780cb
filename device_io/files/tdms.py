"""NI's TDMS, scaled to the units that were measured."""

import io
import logging
import struct
from pathlib import Path
from typing import BinaryIO

import nptdms
from nptdms.log import log_manager

from device_io.files.contents import Contents, Track
from device_io.files.rate import Rate
from device_io.limits import check_file_size, check_sample_count

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_UNFINISHED = 2**64 - 1

# npTDMS prints a warning for a cut file, which is reported in the record instead.
log_manager.set_level(logging.ERROR)


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        size = path.stat().st_size
        end, finished = _last_segment_end(file, size)
        file.seek(0)
        source = file if end == size else io.BytesIO(file.read(end))
        with nptdms.TdmsFile.open(source) as tdms:
            channels = [
                channel
                for group in tdms.groups()
                for channel in group.channels()
                if len(channel) and channel.dtype.kind in "iuf"
            ]
            check_sample_count(sum(map(len, channels)))
            tracks = tuple(Track.named(c.name, c[:], _rate(c)) for c in channels)
    return Contents("tdms", tracks, cut_off=not finished)


def _last_segment_end(file: BinaryIO, size: int) -> tuple[int, bool]:
    """Where the segments end, and whether they end as a finished file does."""
    position = 0
    while position < size:
        file.seek(position)
        lead_in = file.read(_LEAD_IN_BYTES)
        if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(b"TDSm"):
            return position, False
        (length,) = struct.unpack_from(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in, 12)
        if length == _UNFINISHED:
            return size, False
        check_file_size(length)
        position += _LEAD_IN_BYTES + length
    return size, position == size


def _rate(channel: nptdms.TdmsChannel) -> Rate | None:
    step_s = channel.properties.get("wf_increment")
    # LabVIEW writes a step of 1 for a waveform that was never given one.
    return None if step_s in (None, 0, 1) else Rate.from_step(float(step_s))
