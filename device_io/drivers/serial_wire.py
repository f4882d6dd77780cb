"""What a serial stethoscope sends: our packets, or one line of numbers for each frame."""

import re
import struct
from binascii import crc_hqx

import numpy as np

from device_io.drivers.sequence import SequenceCheck
from device_io.errors import DeviceError
from device_io.recording import Samples

SYNC = b"\xa5\x5a"
PACKET_FRAMES = 32
_HEADER = struct.Struct("<2sHH")  # sync, sequence number, rate in hertz
_CRC_BYTES = 2

_NUMBER = rb"[-+]?\d+(?:\.\d+)?"
_LINES_TO_LOCK = 8
_LONGEST_LINE = 4096


class Packets:
    """Every byte after the first whole packet must belong to the next one."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._size = _HEADER.size + 2 * PACKET_FRAMES * channels + _CRC_BYTES
        self._sequence = SequenceCheck()
        self.rate_hz: float | None = None

    def find_start(self, data: bytearray) -> int | None:
        for found in re.finditer(re.escape(SYNC), data):
            packet = data[found.start() : found.start() + self._size]
            if len(packet) == self._size and _is_sound(packet):
                self.rate_hz = float(_HEADER.unpack_from(packet)[2])
                return found.start()
        return None

    def take(self, data: bytearray) -> Samples:
        """Remove the whole packets from the front of `data`, and return their frames."""
        payloads = bytearray()
        while len(data) >= self._size:
            packet = data[: self._size]
            del data[: self._size]
            _, number, rate_hz = _HEADER.unpack_from(packet)
            if not _is_sound(packet) or rate_hz != self.rate_hz:
                raise DeviceError("corrupt_packet", "a packet failed its check")
            self._sequence.accept(number)
            payloads += packet[_HEADER.size : -_CRC_BYTES]
        counts = np.frombuffer(payloads, "<i2").reshape(-1, self._channels)
        return counts.astype(np.float64) / 2**15


class Lines:
    """What `Serial.println` sends. With no counter, a lost line shows only as a slower rate."""

    rate_hz = None

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._line = rb" *" + rb"[ \t,;]+".join([_NUMBER] * channels) + rb" *\r?"

    def find_start(self, data: bytearray) -> int | None:
        # The first line may have been cut, and a greeting may come before the numbers.
        found = re.search(rb"\n((?:%b\n){%d})" % (self._line, _LINES_TO_LOCK), data)
        return found.start(1) if found else None

    def take(self, data: bytearray) -> Samples:
        """Remove the whole lines from the front of `data`, and return their frames."""
        *lines, rest = bytes(data).split(b"\n")
        data[:] = rest
        if len(rest) > _LONGEST_LINE or not all(re.fullmatch(self._line, line) for line in lines):
            raise DeviceError("corrupt_packet", "a line did not hold the numbers expected")
        numbers = re.findall(_NUMBER, b" ".join(lines))
        return np.array(list(map(float, numbers))).reshape(-1, self._channels)


def _is_sound(packet: bytearray) -> bool:
    crc = int.from_bytes(packet[-_CRC_BYTES:], "little")
    return packet.startswith(SYNC) and crc == crc_hqx(packet[len(SYNC) : -_CRC_BYTES], 0xFFFF)
