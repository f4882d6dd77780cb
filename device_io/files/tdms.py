"""NI's TDMS, scaled to the units that were measured."""

import io
import logging
import struct
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import nptdms
import numpy as np
from nptdms.log import log_manager

from device_io.files.contents import FileContents, SampleRate, Signal
from device_io.files.names import stated_rate_hz
from device_io.limits import check_file_size, check_sample_count
from device_io.origin import LeftOut

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_UNFINISHED = 2**64 - 1

# npTDMS prints a warning for a cut file, which is reported in the record instead.
log_manager.set_level(logging.ERROR)


def read(path: Path) -> FileContents:
    with path.open("rb") as file:
        size = path.stat().st_size
        end, finished = _last_segment_end(file, size)
        file.seek(0)
        source = file if end == size else io.BytesIO(file.read(end))
        with nptdms.TdmsFile.open(source) as tdms:
            return replace(_contents(tdms), cut_off=not finished)


def _contents(tdms: nptdms.TdmsFile) -> FileContents:
    check_sample_count(sum(len(channel) for group in tdms.groups() for channel in group.channels()))
    signals, left_out = _stated_rates((), tdms.properties), []
    for group in tdms.groups():
        signals += _stated_rates((group.name,), group.properties)
        for channel in group.channels():
            if len(channel) and channel.dtype.kind in "iuf":
                unit = str(channel.properties.get("unit_string", ""))
                signals.append(
                    Signal(channel[:], _rate(channel), channel.name, unit, (group.name,))
                )
                signals += _stated_rates((group.name, channel.name), channel.properties)
            else:
                left_out.append(LeftOut.of(channel.name, "it holds no real numbers"))
    return FileContents("tdms", tuple(signals), tuple(left_out))


def _stated_rates(group: tuple[str, ...], properties: Mapping[str, object]) -> list[Signal]:
    """Properties such as "Sample Rate", which a program writes if it does not write waveforms."""
    rates_hz = (stated_rate_hz(f"{name}: {value}") for name, value in properties.items())
    return [Signal(np.array([hz]), name="fs", group=group) for hz in rates_hz if hz]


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


def _rate(channel: nptdms.TdmsChannel) -> SampleRate | None:
    step_s = channel.properties.get("wf_increment")
    # LabVIEW writes a step of 1 for a waveform that was never given one.
    return None if step_s in (None, 0, 1) else SampleRate.from_step(float(step_s))
