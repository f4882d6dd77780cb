"""Broken drivers, killed workers and bad settings, in a real daemon."""

import os
import re
import signal
import socket
from pathlib import Path

import pytest

from tests.command import qgate
from tests.drivers.rigs.serial_board import PacketBoard
from tests.sandbox.orders import wait_until
from validation.benchmarks.load_daemon import RunningDaemon

DEPLOY = Path(__file__).parents[2] / "deploy"
CONFIG = """
[[devices]]
profile = "audio"

[[devices]]
profile = "serial-stethoscope"
settings = {{ port = "{folder}/port" }}
"""


def problems(api):
    return {each["name"]: each["problem"] for each in api.get("status").json()["devices"]}


def take_from(api, device):
    take = api.post("takes", json={"device": device, "duration_s": 1}).raise_for_status().json()
    api.get(f"takes/{take['id']}/events")
    return api.get(f"takes/{take['id']}").json()


@pytest.fixture(autouse=True)
def _leave_this_process_logging_alone(monkeypatch):
    monkeypatch.setattr("structlog.configure", lambda **_: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """Its sounddevice fails as the real one does when PortAudio finds no PulseAudio session."""
    folder = tmp_path_factory.mktemp("daemon")
    (folder / "sounddevice.py").write_text("raise Exception('Error initializing PortAudio')")
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    with RunningDaemon(folder, CONFIG.format(folder=folder), environment) as running:
        yield running


@pytest.mark.requirement("DEV-014")
def test_a_portaudio_that_fails_or_is_missing_is_reported_and_stops_nothing_else(daemon):
    with daemon.client() as api:
        assert "PortAudio failed to start" in problems(api)["audio"]["detail"]
        assert api.get("ready").status_code == 200

        missing = "raise OSError('PortAudio library not found')"
        daemon.config_file.with_name("sounddevice.py").write_text(missing)
        assert take_from(api, "audio")["problem"]["code"] == "missing_extra"
        assert "install libportaudio2" in problems(api)["audio"]["detail"]
    assert "device_unavailable" in [line["event"] for line in daemon.journal()]


@pytest.mark.requirement("DEV-014")
def test_a_devices_fault_is_shown_until_a_take_succeeds(daemon, set_up):
    name = "serial-stethoscope"
    with daemon.client() as api:
        take_from(api, name)
        assert problems(api)[name]["code"] == "not_found"

        daemon.config_file.with_name("port").symlink_to(
            set_up(PacketBoard).profile.settings["port"]
        )
        assert take_from(api, name)["problem"] is None
        assert problems(api)[name] is None


@pytest.mark.requirement("DEV-015")
def test_a_killed_worker_leaves_a_line_in_the_journal(daemon):
    def lost():
        return [line for line in daemon.journal() if line["event"] == "worker_lost"]

    os.kill(pid := daemon.workers()[0], signal.SIGKILL)
    wait_until(lost)
    assert [(line["pid"], line["ended_by"]) for line in lost()] == [(pid, "signal 9")]


@pytest.mark.requirement("DEV-015")
@pytest.mark.parametrize(
    "mistake",
    ["[lisen]", 'policy = "screning"', '[[devices]]\nprofile = "ring"\nsettings = { adress = 1 }'],
)
def test_a_mistake_in_the_settings_gives_the_code_that_is_not_restarted(
    mistake, tmp_path, monkeypatch
):
    (config := tmp_path / "qgate.toml").write_text(mistake)
    assert qgate("serve", "--config", config).exit_code == 2

    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "systemd"))
    exit_code = qgate("serve", "--config", config).exit_code
    assert f"RestartPreventExitStatus={exit_code}\n" in (DEPLOY / "qgate.service").read_text()


@pytest.mark.requirement("DEV-015")
def test_a_port_that_is_taken_is_worth_a_restart(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "systemd"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert qgate("serve", "--port", taken.getsockname()[1]).exit_code == 2


@pytest.mark.requirement("DEV-015")
def test_the_services_user_is_in_every_group_that_a_drop_in_gives():
    drop_ins = "".join(path.read_text() for path in DEPLOY.glob("drop-ins/*.conf"))
    joined = re.findall(r"^m qgate (\w+)", (DEPLOY / "qgate.sysusers").read_text(), re.MULTILINE)
    assert sorted(joined) == sorted(re.findall(r"SupplementaryGroups=(\w+)", drop_ins))
