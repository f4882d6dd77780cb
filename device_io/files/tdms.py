"""NI's TDMS, scaled to the units that were measured."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import nptdms
import numpy as np
from nptdms.log import log_manager

from device_io.files.contents import FileContents, SampleRate, Signal
from device_io.files.extents import up_to, walk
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
        end = walk(file, 0, _segment_size)
        with nptdms.TdmsFile.open(up_to(file, end)) as tdms:
            return replace(_contents(tdms), cut_off=end != path.stat().st_size, end=end)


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


def _segment_size(head: bytes, left: int) -> int:
    """A segment that was never finished runs past the end of the file."""
    if len(head) < _LEAD_IN_BYTES or not head.startswith(b"TDSm"):
        return 0
    length = int.from_bytes(head[12:20], "big" if head[4] & _BIG_ENDIAN else "little")
    check_file_size(length := left if length == _UNFINISHED else length)
    return _LEAD_IN_BYTES + length


def _rate(channel: nptdms.TdmsChannel) -> SampleRate | None:
    step_s = channel.properties.get("wf_increment")
    # LabVIEW writes a step of 1 for a waveform that was never given one.
    return None if step_s in (None, 0, 1) else SampleRate.from_step(float(step_s))
