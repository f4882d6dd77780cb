"""The systemd unit, held against systemd's own tools."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.requirement("SANDBOX-009"),
    pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze"),
]

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = DEPLOY / "qgate.service"
QGATE = Path(sys.executable).with_name("qgate")

UNDER_FILTER = """
import errno, os, sys, pyseccomp as seccomp
calls = seccomp.SyscallFilter(seccomp.ERRNO(errno.EPERM))
for name in sys.argv[1].split():
    if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:
        calls.add_rule(seccomp.ALLOW, name)
calls.load()
os.execv(sys.argv[2], sys.argv[2:])
"""


def analyze(*arguments):
    command = ["systemd-analyze", "--no-pager", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(params=["alone", "with every drop-in"])
def installed(request, tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/qgate/bin/qgate", str(QGATE)))
    if request.param != "alone":
        shutil.copytree(DEPLOY / "drop-ins", tmp_path / "qgate.service.d")
    return unit


def test_the_unit_scores_1_5_or_better(installed):
    result = analyze("security", "--offline=true", "--threshold=15", installed)
    assert result.returncode == 0, result.stdout


def test_systemd_understands_every_line(installed):
    result = analyze("verify", installed)
    assert (result.returncode, "qgate" in result.stderr) == (0, False), result.stderr


def calls_in(name):
    if not name.startswith("@"):
        return {name}
    lines = map(str.strip, analyze("syscall-filter", name).stdout.splitlines()[1:])
    return {call for line in lines if line and line[0] != "#" for call in calls_in(line)}


def test_the_sandbox_works_under_the_units_own_system_call_filter():
    calls = set()
    for line in UNIT.read_text().splitlines():
        setting, _, names = line.partition("=")
        if setting == "SystemCallFilter":
            listed = set().union(*map(calls_in, names.lstrip("~").split()))
            calls = calls - listed if names.startswith("~") else calls | listed
    assert "mount" not in calls

    command = [sys.executable, "-c", UNDER_FILTER, " ".join(calls), QGATE, "selftest", "--json"]
    report = json.loads(subprocess.check_output(command))

    assert (report["passed"], report["confinement"]["missing"]) == (True, [])
