"""The timers and their units, held against the daemon's unit and systemd's own tools."""

import shlex
import shutil

import pytest

from qgate.evidence.ledger import Ledger
from tests.programme.clinics import run, take
from tests.sandbox.test_unit import DEPLOY, QGATE, analyze

pytestmark = [
    pytest.mark.requirement("PROG-009"),
    pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze"),
]

CONFINING = ("Protect", "Private", "Restrict", "IPAddress", "Device", "Capability", "NoNew", "Lock")
CONFINING += ("SystemCall", "User", "UMask", "LimitCORE", "RemoveIPC")


def confinement(text):
    """Without the calls that the daemon alone is allowed, for its workers."""
    return {e for e in text.splitlines() if e.startswith(CONFINING) and "landlock" not in e}


@pytest.mark.parametrize("name", ["sync", "deliver", "backup", "centre"])
def test_each_unit_is_as_confined_as_the_daemons(name, tmp_path):
    text = (DEPLOY / f"qgate-{name}.service").read_text()
    assert confinement(text) == confinement((DEPLOY / "qgate.service").read_text())
    unit = tmp_path / f"qgate-{name}.service"
    unit.write_text(text.replace("/opt/qgate/bin/qgate", str(QGATE)))
    score = analyze("security", "--offline=true", "--threshold=15", unit)
    assert score.returncode == 0, score.stdout
    result = analyze("verify", unit, shutil.copy(DEPLOY / f"qgate-{name}.timer", tmp_path))
    assert (result.returncode, "qgate" in result.stderr) == (0, False), result.stderr


def test_init_writes_confined_timers_whose_commands_work(programme, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (stick := tmp_path / "my stick").mkdir()
    (tmp_path / "programme.pub").write_text(programme.run("key").stdout)
    jobs = [f"--{name}-to=my stick/{name}" for name in ("sync", "deliver", "backup")]
    init = ("init", "clinic", "--name", "North", "--host", "localhost")
    assert "qgate-backup.timer" in run(*init, *jobs, "--encrypt-to", "programme.pub").stdout
    take(Ledger(tmp_path / "clinic" / "state"))
    monkeypatch.chdir("/")
    units = sorted(tmp_path.glob("clinic/qgate-*.service"))
    hardened = confinement((DEPLOY / "qgate.service").read_text()) - {"User=qgate"}
    for unit in units:
        text = unit.read_text()
        assert hardened <= confinement(text)
        assert f'ReadWritePaths="-{stick}"' in text
        run(*shlex.split(text.split("ExecStart=")[1].splitlines()[0])[1:])
    result = analyze("verify", *units, *(each.with_suffix(".timer") for each in units))
    assert (result.returncode, "qgate" in result.stderr) == (0, False), result.stderr
    for pattern in ("sync/*/takes/*/*.age", "deliver/*.wav", "backup/*/log.sqlite"):
        assert len(list(stick.glob(pattern))) == 1
    monkeypatch.chdir(tmp_path)
    assert "https://" in run(*init, "--deliver-to", "http://fhir.invalid", code=2).stderr
