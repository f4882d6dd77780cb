import asyncio
import os
import socket
import uuid

import pytest

from qgate.service.systemd import Notifier
from validation.benchmarks.load_daemon import PATIENCE_S, RunningDaemon

pytestmark = pytest.mark.requirement("SANDBOX-008")


@pytest.fixture(params=["path", "abstract"])
def systemd(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        name = uuid.uuid4().hex
        listener.bind("notify" if request.param == "path" else f"\0{name}")
        listener.setblocking(False)
        # By way of /proc, since a socket's path may not be long.
        address = "/proc/self/cwd/notify" if request.param == "path" else f"@{name}"
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "3000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


def test_systemd_hears_of_each_state_and_of_health_only_while_well(systemd):
    notifier, health = Notifier.from_environment(), [True, False, True]
    notifier.ready()
    with pytest.raises(IndexError):
        asyncio.run(notifier.keep_alive(health.pop))
    notifier.stopping()

    heard = [systemd.recv(99) for _ in range(4)]
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"STOPPING=1"]


@pytest.mark.parametrize("systemd", ["abstract"], indirect=True)
def test_the_daemon_itself_says_that_it_is_ready_well_and_stopping(systemd, tmp_path, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    systemd.settimeout(PATIENCE_S)
    with RunningDaemon(tmp_path) as daemon:
        assert {systemd.recv(99) for _ in range(2)} == {b"READY=1", b"WATCHDOG=1"}
        daemon.process.terminate()
        while (heard := systemd.recv(99)) == b"WATCHDOG=1":
            pass
        assert (heard, daemon.wait()) == (b"STOPPING=1", 0)


def test_a_systemd_that_does_not_listen_never_holds_the_daemon_up(systemd):
    notifier = Notifier.from_environment()
    for _ in range(1000):
        notifier.ready()
    assert systemd.recv(99) == b"READY=1"
    systemd.close()
    notifier.stopping()


@pytest.mark.parametrize(
    ("environment", "watchdog_s"),
    [
        ({"WATCHDOG_USEC": "30000000", "WATCHDOG_PID": "ours"}, 30),
        ({"WATCHDOG_USEC": "30000000", "WATCHDOG_PID": "0"}, None),
        ({"WATCHDOG_USEC": "soon"}, None),
        ({"WATCHDOG_USEC": "30000000", "NOTIFY_SOCKET": ""}, None),
    ],
)
def test_the_watchdog_is_fed_only_if_it_is_ours(environment, watchdog_s):
    given = {name: value.replace("ours", str(os.getpid())) for name, value in environment.items()}
    assert Notifier.from_environment({"NOTIFY_SOCKET": "@x", **given}).watchdog_s == watchdog_s
