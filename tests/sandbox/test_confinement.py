import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import qgate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.service.config import SandboxSettings
from qgate.service.sandbox.client import Workers
from qgate.service.sandbox.process import WorkerError
from tests.sandbox.orders import order, outcome, said

ATTEMPT = """
import fcntl, os, resource, socket, subprocess, threading
def attempt():
    global said
    try:
        {}
        said = "allowed"
    except (OSError, ValueError):
        said = "refused"
"""


def allowed(workers, attempts, run="attempt()"):
    return {
        name
        for name, code in attempts.items()
        if said(workers, ATTEMPT.format(code) + run) == "allowed"
    }


@pytest.fixture
def on_files(ledger, tmp_path):
    (key,), log = ledger.state.keyring.files(), ledger.state.log_file
    return {
        "read the key": f"open({str(key)!r}).read()",
        "list the keys": f"os.listdir({str(key.parent)!r})",
        "read the log": f"open({str(log)!r}, 'rb').read()",
        "write the log": f"open({str(log)!r}, 'ab').close()",
        "write elsewhere": f"open({str(tmp_path / 'left')!r}, 'w').close()",
        "change its own code": f"open({qgate.__file__!r}, 'a').close()",
    }


@pytest.fixture
def on_the_system(ledger):
    (key,) = ledger.state.keyring.files()
    return {
        "open a TCP socket": "socket.socket().close()",
        "open a UDP socket": "socket.socket(type=socket.SOCK_DGRAM).close()",
        "open a Unix socket": "socket.socket(socket.AF_UNIX).close()",
        "fork": "os.fork() or os._exit(0)",
        "signal the daemon": f"os.kill({os.getpid()}, 0)",
        "have the daemon signalled": f"fcntl.fcntl(0, fcntl.F_SETOWN, {os.getpid()})",
        "set its limits": "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))",
        "set the key's mode": f"os.chmod({str(key)!r}, 0o600)",
    }


@pytest.mark.requirement("SANDBOX-001")
def test_a_worker_reaches_nothing_but_its_scratch_folder(rogues, on_files, on_the_system):
    workers = rogues()
    attempts = on_files | on_the_system
    attempts["start a program"] = f"subprocess.run([{sys.executable!r}, '-V'])"
    attempts["use its scratch folder"] = "open('note', 'w').close()"
    in_a_thread = "thread = threading.Thread(target=attempt); thread.start(); thread.join()"

    assert workers.confinement.complete
    assert allowed(workers, attempts) == {"use its scratch folder"}
    assert allowed(workers, attempts, in_a_thread) == {"use its scratch folder"}


@pytest.mark.requirement("SANDBOX-001", "SANDBOX-004")
def test_each_missing_layer_is_named_and_the_other_holds(rogues, on_files, on_the_system):
    attempts = on_files | on_the_system

    workers = rogues("without landlock")
    assert (workers.confinement.landlock, workers.confinement.seccomp) == (False, True)
    [said_of_it] = workers.confinement.missing
    assert said_of_it.startswith("Landlock is unavailable, so a worker can read and write")
    assert allowed(workers, attempts) >= set(on_files) - {"change its own code"}
    assert not allowed(workers, on_the_system)

    workers = rogues("without pyseccomp")
    assert (workers.confinement.landlock, workers.confinement.seccomp) == (True, False)
    [said_of_it] = workers.confinement.missing
    assert said_of_it.startswith("seccomp is unavailable, so a worker can open sockets")
    assert allowed(workers, attempts) == set(on_the_system)


@pytest.mark.requirement("SANDBOX-004")
def test_a_setting_makes_a_missing_layer_fatal(rogues):
    with pytest.raises(WorkerError, match=r"seccomp is unavailable.*sandbox\.required") as caught:
        rogues("without pyseccomp", required=True)
    assert caught.value.code == "sandbox_unavailable"


@pytest.mark.requirement("SANDBOX-004")
def test_a_state_folder_among_the_code_is_found_to_be_open():
    inside = Path(qgate.__file__).parent / "gate"
    with Workers(SandboxSettings(), load_policy(), load_model(), inside) as workers:
        assert "state folder" in workers.confinement.missing[0]
        assert not workers.confinement.complete


@pytest.mark.requirement("SANDBOX-001")
def test_a_worker_inherits_no_secret_and_no_open_file(rogues, monkeypatch):
    monkeypatch.setenv("QGATE_PKCS11_PIN", "271828")
    with socket.socket(socket.AF_UNIX) as held:
        held.set_inheritable(True)
        workers = rogues()
        ours = Path(f"/proc/self/fd/{held.fileno()}").readlink()

    assert "271828" not in said(workers, "import os; said = 'QGATE_PKCS11_PIN', os.environ")
    theirs = [link.readlink() for link in Path(f"/proc/{workers.pids[0]}/fd").iterdir()]
    assert ours not in theirs
    assert sum(str(target).startswith("socket:") for target in theirs) == 1


@pytest.mark.requirement("SANDBOX-002")
def test_memory_is_limited(rogues):
    workers = rogues(memory_mb=1024)
    assert outcome(order(workers, "bytearray(2**30)")) == "too_large"
    assert said(workers, "said = len(bytearray(2**20))") == str(2**20)


@pytest.mark.requirement("SANDBOX-001")
def test_every_thread_of_a_real_worker_is_filtered(workers):
    for thread in Path(f"/proc/{workers.pids[0]}/task").iterdir():
        assert "Seccomp:\t2" in (thread / "status").read_text()


@pytest.mark.requirement("SANDBOX-001")
def test_the_daemons_side_loads_no_parser():
    code = "import sys, qgate.service.selftest; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"device_io.files", "soundfile", "qgate.gate.pipeline"} & set(loaded)
