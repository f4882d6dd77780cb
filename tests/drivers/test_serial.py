import errno

import numpy as np
import pytest
import serial

from device_io.drivers import capture
from device_io.errors import DeviceError, InputError
from device_io.profiles import load_profile
from tests.drivers.rigs.serial_board import LineBoard, PacketBoard, packet

COUNTS = np.random.default_rng(0).integers(100, 1000, (2000, 1))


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


@pytest.mark.requirement("DEV-001")
@pytest.mark.parametrize(
    ("kind", "stale", "restart_s"),
    [
        (LineBoard, (b"512\r\n" * 13)[:64], 1.8),
        (LineBoard, b"512\r\n" * 400, 0.6),
        (PacketBoard, packet(7, COUNTS[:32]) + packet(8, COUNTS[:32])[:64], 0.6),
    ],
    ids=["64 bytes of lines", "a full buffer of lines", "packets"],
)
def test_stale_bytes_from_before_a_restart_are_no_part_of_the_take(kind, stale, restart_s, set_up):
    rig = set_up(kind)
    rig.stale, rig.restart_s = stale, restart_s
    rig.play(COUNTS)
    np.testing.assert_array_equal(capture(rig.profile, 0.3).samples * rig.full_scale, COUNTS[:600])


@pytest.mark.requirement("DEV-011")
def test_a_pause_that_loses_no_line_is_no_fault(set_up):
    rig = set_up(LineBoard)
    rig.baud, rig.pause_s = 115200, 0.25  # The lines need 100,000 baud.
    rig.play(COUNTS, "pause")
    np.testing.assert_array_equal(capture(rig.profile, 1).samples, COUNTS)


@pytest.mark.requirement("DEV-011")
def test_lines_lost_just_before_the_end_are_a_fault_and_are_never_handed_on(set_up):
    rig, lengths = set_up(LineBoard), []
    rig.pause_s = 0.5
    rig.play(COUNTS, "gap")
    with pytest.raises(DeviceError) as caught:
        capture(rig.profile, 0.5, on_samples=lambda so_far: lengths.append(so_far.duration_s))
    assert (caught.value.code, max(lengths) < 0.31) == ("slow_link", True)


@pytest.mark.requirement("DEV-002")
@pytest.mark.parametrize(
    ("arguments", "code", "advice"),
    [
        # The first two are how pyserial words them on Windows, where it sets no errno.
        (["could not open port 'COM3': PermissionError(13, 'Zugriff', None, 5)"], "busy", "close"),
        (["could not open port 'COM3': FileNotFoundError(2, 'No', None, 2)"], "not_found", "plug"),
        ([errno.EACCES, "could not open port"], "not_found", "the port's group"),
    ],
)
def test_a_port_that_will_not_open_gets_the_right_advice(arguments, code, advice, monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(*arguments)

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(DeviceError, match=advice) as caught:
        capture(load_profile("serial-stethoscope").with_settings(["port=COM3"]), 1)
    assert caught.value.code == code
