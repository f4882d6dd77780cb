import os
import tempfile

import pytest

from qgate.service.config import SandboxSettings
from qgate.service.sandbox import process
from tests.command import qgate

pytestmark = pytest.mark.requirement("SANDBOX-002")


def test_a_start_that_fails_leaves_nothing_behind_to_pile_up_with_each_retry(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(process, "COMMAND", (str(tmp_path / "absent"),))
    before = set(os.listdir("/proc/self/fd"))  # noqa: PTH208

    with pytest.raises(FileNotFoundError) as _keeps_its_frames:
        process.WorkerProcess(SandboxSettings())

    assert list(tmp_path.iterdir()) == []
    assert set(os.listdir("/proc/self/fd")) <= before  # noqa: PTH208


@pytest.mark.parametrize("command", [["serve", "--port", 0], ["demo", "--port", 0], ["selftest"]])
def test_on_windows_the_daemon_says_what_to_use_instead(command, monkeypatch):
    monkeypatch.setattr("qgate.service.sandbox.client._IS_POSIX", False)
    result = qgate(*command)
    assert result.exit_code != 0
    assert "needs Linux" in result.output
    assert "qgate check" in result.output
