"""The timers and their units, held against the daemon's unit and systemd's own tools."""

import shutil

import pytest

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


@pytest.mark.parametrize("name", ["sync", "deliver", "centre"])
def test_each_unit_is_as_confined_as_the_daemons(name, tmp_path):
    text = (DEPLOY / f"qgate-{name}.service").read_text()
    assert confinement(text) == confinement((DEPLOY / "qgate.service").read_text())
    unit = tmp_path / f"qgate-{name}.service"
    unit.write_text(text.replace("/opt/qgate/bin/qgate", str(QGATE)))
    score = analyze("security", "--offline=true", "--threshold=15", unit)
    assert score.returncode == 0, score.stdout
    result = analyze("verify", unit, shutil.copy(DEPLOY / f"qgate-{name}.timer", tmp_path))
    assert (result.returncode, "qgate" in result.stderr) == (0, False), result.stderr
