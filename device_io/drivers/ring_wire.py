"""The ring's notifications: sound and pulse in one packet, and so on one clock."""

import struct

import numpy as np

from device_io.drivers import adpcm
from device_io.drivers.sequence import SequenceCheck
from device_io.errors import DeviceError
from device_io.recording import Samples

SERVICE = "7d1e0001-5b9c-4f0a-9a53-6c2f8e41b7d0"
SAMPLES = "7d1e0002-5b9c-4f0a-9a53-6c2f8e41b7d0"
RATE = "7d1e0003-5b9c-4f0a-9a53-6c2f8e41b7d0"

# 19 bytes, since the smallest MTU cuts a notification to 20 with no error.
_PACKET = struct.Struct("<HhBI10s")  # sequence number, ADPCM predictor and index, pulse, sound


class RingPackets:
    def __init__(self) -> None:
        self._sequence = SequenceCheck()
        self._last_pulse: int | None = None

    def decode(self, packet: bytes) -> Samples:
        """Twenty frames of sound and pulse. The pulse was sampled with the last of them."""
        if len(packet) != _PACKET.size:
            raise DeviceError(
                "corrupt_packet", f"a packet has {len(packet)} bytes, not {_PACKET.size}"
            )
        number, predicted, index, pulse, codes = _PACKET.unpack(packet)
        if index >= len(adpcm.STEPS):
            raise DeviceError("corrupt_packet", f"a packet has the ADPCM index {index}")
        self._sequence.accept(number)
        sound = np.array(adpcm.decode(codes, predicted, index)) / 2**15
        last_pulse = pulse if self._last_pulse is None else self._last_pulse
        self._last_pulse = pulse
        return np.column_stack([sound, np.linspace(last_pulse, pulse, len(sound) + 1)[1:]])
