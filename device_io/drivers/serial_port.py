"""A stethoscope on a serial port, by wire or by Bluetooth."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager

import serial
from pydantic import Field
from serial.tools import list_ports

from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.drivers.serial_wire import Lines, Packets
from device_io.errors import DeviceError, InputError
from device_io.frozen import Frozen
from device_io.origin import Instrument
from device_io.profiles import Profile
from device_io.recording import Samples

_READ_S = 0.05
_READ_BYTES = 2**16
_BITS_PER_BYTE = 10
_FRAMES_TO_JUDGE = 200


class Settings(Frozen):
    port: str | None = None
    baud: int = Field(ge=1200)
    start_s: float = Field(default=1.5, gt=0, le=10)
    """How long to wait for the first samples. Some boards restart when their port is opened."""


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    settings = settings_of(profile, Settings)
    with _open(settings) as port:
        pending = bytearray()
        wire = _recognise(port, pending, len(profile.channels), settings.start_s)
        rate_hz = wire.rate_hz or profile.rate_hz
        bytes_taken = frames_taken = 0

        def read() -> Samples:
            nonlocal bytes_taken, frames_taken
            pending.extend(_receive(port))
            before = len(pending)
            block = wire.take(pending)
            bytes_taken += before - len(pending)
            frames_taken += len(block)
            if frames_taken >= _FRAMES_TO_JUDGE:
                _check_capacity(bytes_taken / frames_taken, rate_hz, settings.baud)
            return block

        yield Stream(read, wire.rate_hz, _identify(settings.port))


def probe(_profile: Profile) -> list[Attached]:
    return [Attached(port.device, port.description) for port in sorted(list_ports.comports())]


def _open(settings: Settings) -> serial.Serial:
    if settings.port is None:
        raise InputError(
            "bad_config", "name the port, as in --set port=COM3; `qgate devices` lists them"
        )
    try:
        return serial.Serial(settings.port, settings.baud, timeout=_READ_S, exclusive=True)
    except serial.SerialException as error:
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            raise DeviceError("busy", f"{settings.port} is in use") from error
        raise DeviceError("not_found", str(error.strerror or error)) from error


def _receive(port: serial.Serial) -> bytes:
    try:
        return port.read(_READ_BYTES)
    except OSError as error:
        raise DeviceError("unplugged", "the serial port went away") from error


def _recognise(
    port: serial.Serial, pending: bytearray, channels: int, wait_s: float
) -> Packets | Lines:
    """Read until the bytes make sense in one format, and drop those before its first frame."""
    deadline_s = time.monotonic() + wait_s
    while time.monotonic() < deadline_s:
        pending.extend(_receive(port))
        for wire in (Packets(channels), Lines(channels)):
            if (start := wire.find_start(pending)) is not None:
                del pending[:start]
                return wire
    if pending:
        raise DeviceError(
            "corrupt_packet", f"at {port.baudrate} baud, neither packets nor lines of numbers came"
        )
    raise DeviceError("timeout", f"nothing came in the first {wait_s:g} s")


def _check_capacity(bytes_per_frame: float, rate_hz: float, baud: int) -> None:
    """A sketch that waits on a full port samples a few percent slow, too little to time quickly."""
    needed_baud = bytes_per_frame * _BITS_PER_BYTE * rate_hz
    if needed_baud > baud:
        raise DeviceError(
            "slow_link", f"{rate_hz:g} Hz in this form needs {needed_baud:.0f} baud, not {baud}"
        )


def _identify(device: str | None) -> tuple[Instrument, ...]:
    """Only a USB adapter says what it is."""
    return tuple(
        Instrument(product=port.product or f"USB {port.vid:04x}", serial=port.serial_number)
        for port in list_ports.comports(include_links=True)
        if port.device == device and port.vid is not None
    )
