"""What is particular to the serial port, the ring and the sound card."""

from types import SimpleNamespace

import numpy as np
import pytest
import serial

from device_io.drivers import ble_ring, capture, find_driver, serial_port
from device_io.drivers.ring_wire import SERVICE
from device_io.errors import DeviceError, InputError
from device_io.origin import Instrument
from device_io.profiles import load_profile
from tests.command import qgate
from tests.drivers.rigs.ring import RingRig
from tests.drivers.rigs.serial_board import LineBoard, PacketBoard
from tests.drivers.rigs.sound_card import SoundCard


@pytest.mark.requirement("DEV-002")
def test_four_digits_a_line_cannot_fit_115200_baud(set_up):
    rig = set_up(LineBoard)
    rig.play(np.full((100, 1), 1023))
    with pytest.raises(DeviceError, match="needs 120000 baud, not 115200"):
        capture(rig.profile.with_settings(["baud=115200"]), 5)


@pytest.mark.requirement("DEV-004")
def test_the_rate_in_the_packets_beats_the_profiles(set_up):
    rig = set_up(PacketBoard)
    assert capture(rig.profile.with_settings(["rate_hz=4000"]), 0.1).rate_hz == 2000


@pytest.mark.requirement("DEV-002")
def test_a_port_that_is_absent_taken_or_silent_is_named(set_up, tmp_path):
    rig = set_up(PacketBoard)
    rig.encode = lambda *_: b""
    rig.greeting = b""

    def fault(*settings):
        with pytest.raises(DeviceError) as caught:
            capture(rig.profile.with_settings(settings), 0.1)
        return caught.value.code

    assert fault(f"port={tmp_path / 'absent'}") == "not_found"
    with serial.Serial(rig.profile.settings["port"], exclusive=True):
        assert fault() == "busy"
    assert fault("start_s=0.2") == "timeout"


@pytest.mark.requirement("DEV-008")
@pytest.mark.parametrize(("device", "key"), [("serial-stethoscope", "port"), ("ring", "address")])
def test_a_device_is_never_picked_by_chance(device, key):
    with pytest.raises(InputError, match=f"--set {key}="):
        capture(load_profile(device))


@pytest.mark.requirement("DEV-001", "DEV-004")
def test_the_rings_sound_and_pulse_share_one_clock(set_up):
    rig = set_up(RingRig)
    frames = np.arange(500)
    counts = np.column_stack([3000 * np.sin(frames / 5), 10 * frames]).astype(np.int16)
    rig.play(counts)

    take = capture(rig.profile, 0.5)

    np.testing.assert_allclose(take.samples[20:, 0] * 2**15, counts[20:, 0], atol=150)
    np.testing.assert_allclose(take.samples[20:, 1] - 2**15, counts[20:, 1])
    assert take.origin.device.instruments == (Instrument(product="Ring R1", serial="0042"),)


@pytest.mark.requirement("DEV-002")
@pytest.mark.parametrize(
    ("kind", "setting"), [(RingRig, "address=00:00:00:00:00:01"), (SoundCard, "input=absent")]
)
def test_a_device_that_is_not_there_is_named(kind, setting, set_up):
    with pytest.raises(DeviceError) as caught:
        capture(set_up(kind).profile.with_settings([setting]), 0.1)
    assert caught.value.code == "not_found"


@pytest.mark.requirement("DEV-007")
def test_a_sound_card_is_found_by_its_probe(set_up):
    profile = set_up(SoundCard).profile
    assert [found.description for found in find_driver(profile).probe(profile)] == ["default"]


@pytest.mark.requirement("DEV-007")
def test_devices_lists_every_profile_whichever_transports_fail(set_up, monkeypatch):
    async def discover(_timeout, service_uuids):
        return [SimpleNamespace(address="F0:01", name="\x1b[2Jring")] * (service_uuids == [SERVICE])

    def no_ports():
        raise OSError(13, "Permission denied")

    set_up(SoundCard)
    monkeypatch.setattr(ble_ring.BleakScanner, "discover", discover)
    monkeypatch.setattr(serial_port.list_ports, "comports", no_ports)

    result = qgate("devices")

    assert result.exit_code == 0
    names = [line.split()[0] for line in result.stdout.splitlines() if line[0] != " "]
    assert names == ["array-48", "audio", "patch-6", "ring", "serial-stethoscope", "vest-72"]
    assert "Attached: F0:01  \\x1b[2Jring" in result.stdout
    assert "Not available: Permission denied" in result.stdout
