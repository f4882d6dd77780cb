"""The examples of docs/api.md, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from qgate.evidence.formats.examination import ADVICE
from qgate.service.http.problems import STATUSES
from tests.service.calls import good
from validation.benchmarks.load_daemon import RunningDaemon

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
WATCH_SOCKETS = """
import sys

def watch(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto", "socket.sendmsg"):
        with open({notes!r}, "a") as notes:
            print(event, arguments[1], file=notes)

sys.addaudithook(watch)
"""


def examples(language):
    return "\n".join(re.findall(rf"(?s)```{language}\n(.*?)```", MANUAL))


@pytest.mark.requirement("SERV-012", "SERV-019")
def test_the_examples_work_and_the_daemon_connects_to_nothing(tmp_path):
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    notes = tmp_path / "sockets.txt"
    (tmp_path / "sitecustomize.py").write_text(WATCH_SOCKETS.format(notes=str(notes)))
    (tmp_path / "take.wav").write_bytes(good())
    (tmp_path / "example.py").write_text(examples("python"))

    with RunningDaemon(tmp_path, examples("toml"), os.environ | {"PYTHONPATH": tmp_path}) as daemon:
        shell = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "QGATE_STATE": daemon.state.folder,
            "URL": daemon.url,
        }
        script = ["sh", "-ec", f"{examples('sh')}\necho; python example.py"]
        said = subprocess.check_output(script, cwd=tmp_path, env=shell, text=True)

    for expected in ("VERIFIED", '"state":"done"', "'site': 'tricuspid'", ADVICE["incomplete"]):
        assert expected in said
    assert len(re.findall(r"(?m)^[0-9a-f]{32} (pass|fail)$", said)) == 3
    assert len(re.findall(r"(?m)^(correction|void) .* S-071$", said)) == 2
    assert notes.read_text() == "socket.bind ('127.0.0.1', 0)\n"


@pytest.mark.requirement("SERV-008")
def test_the_manual_gives_each_code_its_status_and_each_outcome_its_advice():
    rows = dict(re.findall(r"(?m)^\| (\d{3}) \| (.*) \|$", MANUAL))
    assert [code for code, status in STATUSES.items() if f"`{code}`" not in rows[str(status)]] == []
    assert all(advice in MANUAL for advice in ADVICE.values())
