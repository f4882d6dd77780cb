"""Decodes the bytes that the serial stethoscope and the ring send.

The formats are qgate's own, and docs/devices.md defines them. Nothing here reads from a device.
"""

import re
import struct
from binascii import crc_hqx

import numpy as np

from device_io.errors import DeviceError
from device_io.recording import Samples

_COUNTER_MODULUS = 2**16

_SYNC = b"\xa5\x5a"
_SERIAL_HEADER = struct.Struct("<2sHH")  # sync, counter, rate in hertz
_SERIAL_FRAMES = 32
_CRC_BYTES = 2

_NUMBER = rb"[-+]?\d+(?:\.\d+)?"
_LONGEST_LINE_BYTES = 4096

# 19 bytes, because the smallest MTU cuts a notification to 20 without reporting an error.
_RING_PACKET = struct.Struct("<HhBI10s")  # counter, ADPCM predictor and index, pulse, sound

# fmt: off
ADPCM_STEPS = (
    7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 19, 21, 23, 25, 28, 31, 34, 37, 41, 45, 50, 55, 60, 66,
    73, 80, 88, 97, 107, 118, 130, 143, 157, 173, 190, 209, 230, 253, 279, 307, 337, 371, 408, 449,
    494, 544, 598, 658, 724, 796, 876, 963, 1060, 1166, 1282, 1411, 1552, 1707, 1878, 2066, 2272,
    2499, 2749, 3024, 3327, 3660, 4026, 4428, 4871, 5358, 5894, 6484, 7132, 7845, 8630, 9493,
    10442, 11487, 12635, 13899, 15289, 16818, 18500, 20350, 22385, 24623, 27086, 29794, 32767,
)
# fmt: on
_ADPCM_INDEX_CHANGES = (-1, -1, -1, -1, 2, 4, 6, 8)


class PacketCounter:
    """Checks the 16-bit counter that every packet carries."""

    def __init__(self) -> None:
        self._expected: int | None = None

    def accept(self, number: int) -> None:
        """Raise `DeviceError` unless this packet is the first, or directly follows the last."""
        if self._expected is not None and number != self._expected:
            ahead = (number - self._expected) % _COUNTER_MODULUS
            if ahead < _COUNTER_MODULUS // 2:
                raise DeviceError("lost_packets", f"{ahead} packet(s) were lost")
            raise DeviceError("repeated_packets", f"packet {number} came again or out of order")
        self._expected = (number + 1) % _COUNTER_MODULUS


class SerialPackets:
    """Decodes serial packets. After the first, every byte must belong to the next packet."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._size = _SERIAL_HEADER.size + 2 * _SERIAL_FRAMES * channels + _CRC_BYTES
        self._counter = PacketCounter()
        self.rate_hz: float | None = None

    def find_start(self, data: bytearray, frames: int) -> int | None:
        """The offset of the first run of consecutive packets that holds at least `frames`."""
        run_bytes = -(-frames // _SERIAL_FRAMES) * self._size
        for found in re.finditer(re.escape(_SYNC), data[: max(0, len(data) - run_bytes + 2)]):
            trial = SerialPackets(self._channels)
            try:
                trial.decode(data[found.start() : found.start() + run_bytes])
            except DeviceError:
                continue
            self.rate_hz = trial.rate_hz
            return found.start()
        return None

    def decode(self, data: bytearray) -> Samples:
        """Remove the whole packets from the front of `data`, and return their frames."""
        payloads = bytearray()
        while len(data) >= self._size:
            packet = data[: self._size]
            del data[: self._size]
            sync, number, rate_hz = _SERIAL_HEADER.unpack_from(packet)
            crc = crc_hqx(packet[len(_SYNC) : -_CRC_BYTES], 0xFFFF).to_bytes(_CRC_BYTES, "little")
            if sync != _SYNC or not packet.endswith(crc) or self.rate_hz not in (None, rate_hz):
                raise DeviceError("corrupt_packet", "a packet failed its check")
            self.rate_hz = float(rate_hz)
            self._counter.accept(number)
            payloads += packet[_SERIAL_HEADER.size : -_CRC_BYTES]
        counts = np.frombuffer(payloads, "<i2").reshape(-1, self._channels)
        return counts.astype(np.float64) / 2**15


class SerialLines:
    """Decodes what `Serial.println` sends: one line of numbers for each frame, with no counter."""

    rate_hz = None

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._line = rb" *" + rb"[ \t,;]+".join([_NUMBER] * channels) + rb" *\r?"

    def find_start(self, data: bytearray, frames: int) -> int | None:
        """The offset of the first run of at least `frames` lines of numbers.

        The run must follow a line break, because the very first line may have been cut.
        """
        runs = re.finditer(rb"(?<=\n)(?:%b\n)+" % self._line, data)
        return next((run.start() for run in runs if run[0].count(b"\n") >= frames), None)

    def decode(self, data: bytearray) -> Samples:
        """Remove the whole lines from the front of `data`, and return their frames."""
        *lines, rest = bytes(data).split(b"\n")
        data[:] = rest
        are_numbers = all(re.fullmatch(self._line, line) for line in lines)
        if len(rest) > _LONGEST_LINE_BYTES or not are_numbers:
            raise DeviceError("corrupt_packet", "a line did not hold the numbers expected")
        numbers = re.findall(_NUMBER, b" ".join(lines))
        return np.array(list(map(float, numbers))).reshape(-1, self._channels)


class RingPackets:
    """Decodes the ring's notifications. Each holds sound and pulse, so the two share a clock."""

    def __init__(self) -> None:
        self._counter = PacketCounter()
        self._last_pulse: int | None = None

    def decode(self, packet: bytes) -> Samples:
        """Twenty frames of sound and pulse. The pulse was sampled with the last of them."""
        if len(packet) != _RING_PACKET.size:
            raise DeviceError(
                "corrupt_packet", f"a packet has {len(packet)} bytes, not {_RING_PACKET.size}"
            )
        number, predicted, index, pulse, codes = _RING_PACKET.unpack(packet)
        if index >= len(ADPCM_STEPS):
            raise DeviceError("corrupt_packet", f"a packet has the ADPCM index {index}")
        self._counter.accept(number)
        sound = np.array(decode_adpcm(codes, predicted, index)) / 2**15
        last_pulse = pulse if self._last_pulse is None else self._last_pulse
        self._last_pulse = pulse
        return np.column_stack([sound, np.linspace(last_pulse, pulse, len(sound) + 1)[1:]])


def decode_adpcm(codes: bytes, predicted: int, index: int) -> list[int]:
    """Decode IMA ADPCM from the given state, taking the low half of each byte first.

    Python's own decoder, in `audioop`, was removed in 3.13.
    """
    samples = []
    for byte in codes:
        for code in (byte & 15, byte >> 4):
            step = ADPCM_STEPS[index]
            change = (step >> 3) + sum(step >> shift for shift in range(3) if code & (4 >> shift))
            predicted = max(-32768, min(32767, predicted + (-change if code & 8 else change)))
            index = max(0, min(len(ADPCM_STEPS) - 1, index + _ADPCM_INDEX_CHANGES[code & 7]))
            samples.append(predicted)
    return samples
