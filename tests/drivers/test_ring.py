import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from device_io.drivers import ble_ring, capture, serial_port
from device_io.errors import DeviceError
from device_io.origin import Instrument
from tests.command import logged, qgate
from tests.drivers.rigs.ring import ADDRESS, RingRig
from tests.drivers.rigs.sound_card import SoundCard


@pytest.fixture(autouse=True)
def _short_scans(monkeypatch):
    monkeypatch.setattr(ble_ring, "_SCAN_S", 0.5)


def wait_until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def end_a_take_with(number, rig):
    command = [sys.executable, "-c", "from qgate.cli.main import main; main()", "record"]
    with subprocess.Popen([*command, "--device=ring", f"--set=address={ADDRESS}"]) as program:
        wait_until(lambda: rig.bluez.is_notifying or program.poll() is not None)
        program.send_signal(number)
    wait_until(lambda: not rig.bluez.is_notifying)
    return program.returncode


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
def test_a_ring_that_is_not_there_is_named(set_up, monkeypatch):
    monkeypatch.setattr(ble_ring, "_CONNECT_S", 0.3)
    with pytest.raises(DeviceError) as caught:
        capture(set_up(RingRig).profile.with_settings(["address=00:00:00:00:00:01"]), 0.1)
    assert caught.value.code == "not_found"


@pytest.mark.requirement("DEV-012")
def test_a_ring_that_a_killed_program_left_connected_is_listed_used_and_released(set_up):
    rig = set_up(RingRig)
    assert end_a_take_with(signal.SIGKILL, rig) == -signal.SIGKILL
    assert not rig.bluez.peripheral.is_advertising

    assert [ring.address for ring in ble_ring.probe(rig.profile)] == [ADDRESS]
    assert capture(rig.profile.with_settings([f"address={ADDRESS.lower()}"]), 0.1).duration_s == 0.1
    wait_until(lambda: rig.bluez.peripheral.is_advertising)


@pytest.mark.requirement("DEV-003", "DEV-012")
def test_sigterm_releases_the_ring_and_is_logged(set_up):
    rig = set_up(RingRig)
    assert end_a_take_with(signal.SIGTERM, rig) == 128 + signal.SIGTERM
    wait_until(lambda: rig.bluez.peripheral.is_advertising)
    assert len(logged("take_abandoned")) == 1


@pytest.mark.requirement("DEV-012")
def test_a_take_in_progress_is_not_taken_over(set_up):
    rig, faults, enough = set_up(RingRig), [], threading.Event()

    def try_a_second_take(_remaining_s):
        with pytest.raises(DeviceError) as caught:
            capture(rig.profile, 0.1)
        faults.append((caught.value.code, rig.bluez.is_notifying))
        enough.set()

    capture(rig.profile, 15, on_progress=try_a_second_take, enough=enough)
    assert faults == [("busy", True)]


@pytest.mark.requirement("DEV-007")
def test_devices_lists_every_profile_whichever_transports_fail(set_up, monkeypatch):
    def no_ports():
        raise OSError(13, "Permission denied")

    set_up(SoundCard)
    set_up(RingRig, name="\x1b[2Jring")
    monkeypatch.setattr(serial_port.list_ports, "comports", no_ports)

    result = qgate("devices")

    assert result.exit_code == 0
    names = [line.split()[0] for line in result.stdout.splitlines() if line[0] != " "]
    assert names == ["array-48", "audio", "patch-6", "ring", "serial-stethoscope", "vest-72"]
    assert f"Attached: {ADDRESS}  \\x1b[2Jring" in result.stdout
    assert "Not available: Permission denied" in result.stdout


@pytest.mark.requirement("DEV-007")
def test_bleak_never_runs_on_the_callers_thread(set_up, monkeypatch):
    """On Windows, it refuses a thread on which PortAudio has been started."""
    threads, rig, discover = [], set_up(RingRig), ble_ring.BleakScanner.discover

    def note_thread(*arguments, **options):
        threads.append(threading.current_thread())
        return discover(*arguments, **options)

    monkeypatch.setattr(ble_ring.BleakScanner, "discover", note_thread)
    assert [ring.address for ring in ble_ring.probe(rig.profile)] == [ADDRESS]
    assert [thread is threading.current_thread() for thread in threads] == [False]
