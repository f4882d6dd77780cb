"""The wire formats that we defined and parse ourselves."""

import io
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from device_io.drivers.wire_formats import RingPackets, SerialLines, SerialPackets, decode_adpcm
from device_io.errors import DeviceError
from tests.drivers.rigs.serial_board import crc16, packet

pytestmark = pytest.mark.requirement("DEV-001", "DEV-002")

COUNTS = np.random.default_rng(0).integers(-(2**15), 2**15, (128, 1))
PACKETS = b"".join(packet(n, COUNTS[32 * n : 32 * n + 32]) for n in range(4))
LINES = b"7\r\n" + b"".join(b"%d\r\n" % count for count in COUNTS[:, 0])


def receive(wire, data, cuts=()):
    pending = bytearray(data)
    data = bytes(pending[wire.find_start(pending, 32) :])
    pending.clear()
    blocks = []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(data)], strict=True):
        pending += data[start:end]
        blocks.append(wire.decode(pending))
    return np.vstack(blocks)


def test_the_stand_ins_crc_has_the_published_check_value():
    assert crc16(b"123456789") == 0x29B1


@given(cuts=st.lists(st.integers(0, 300), max_size=8))
def test_how_the_bytes_are_split_between_reads_changes_nothing(cuts):
    np.testing.assert_array_equal(receive(SerialPackets(1), PACKETS, cuts) * 2**15, COUNTS)
    np.testing.assert_array_equal(receive(SerialLines(1), LINES, cuts), COUNTS)


@given(position=st.integers(72, 215), flip=st.integers(1, 255), drop=st.booleans())
def test_any_changed_or_missing_byte_ends_the_take(position, flip, drop):
    byte = b"" if drop else bytes([PACKETS[position] ^ flip])
    with pytest.raises(DeviceError):
        receive(SerialPackets(1), PACKETS[:position] + byte + PACKETS[position + 1 :])


@given(data=st.binary(min_size=19, max_size=19) | st.binary())
def test_any_notification_gives_twenty_frames_or_a_named_fault(data):
    try:
        outcome = RingPackets().decode(data).shape
    except DeviceError as error:
        outcome = error.code
    assert outcome in [(20, 2), "corrupt_packet"]


def test_the_pulse_is_placed_at_the_end_of_its_packet():
    ring = RingPackets()
    ring.decode(struct.pack("<HhBI10x", 0, 0, 0, 100))
    pulse = ring.decode(struct.pack("<HhBI10x", 1, 0, 0, 120))[:, 1]
    np.testing.assert_allclose(pulse, np.arange(101, 121))


def test_adpcm_decodes_as_libsndfile_does():
    loudness = np.geomspace(1e-4, 2, 4000)
    sound = np.clip(np.random.default_rng(0).normal(0, loudness), -1, 0.999)
    file = io.BytesIO()
    soundfile.write(file, sound, 8000, format="WAV", subtype="IMA_ADPCM")
    data = file.getvalue()
    (block_bytes,) = struct.unpack_from("<H", data, 32)

    decoded = []
    for start in range(data.index(b"data") + 8, len(data), block_bytes):
        first, index = struct.unpack_from("<hB", data, start)
        decoded += [first, *decode_adpcm(data[start + 4 : start + block_bytes], first, index)]

    np.testing.assert_array_equal(decoded, soundfile.read(io.BytesIO(data), dtype="int16")[0])


def test_a_short_run_of_stale_samples_is_passed_over():
    stale_packet = packet(900, COUNTS[:32])
    assert SerialPackets(1).find_start(bytearray(stale_packet + PACKETS), 64) == len(stale_packet)
    stale_lines = b"1\r\n" * 20 + b"Ready\r\n"
    assert SerialLines(1).find_start(bytearray(stale_lines + LINES), 64) == len(stale_lines)
