"""The gate, fed by real pytest runs under this suite's own conftest."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from traceability.__main__ import main

TESTS = """
import pytest

@pytest.fixture
def broken():
    raise RuntimeError

@pytest.mark.requirement("PASSES", "MIXED")
@pytest.mark.parametrize("case", [1, 2])
def test_passes(case): pass

@pytest.mark.requirement("FAILS", "MIXED")
def test_fails(): assert False

@pytest.mark.requirement("ERRS")
def test_errs(broken): pass

@pytest.mark.requirement("SKIPS")
def test_skips(data_dir): pass
"""


def run_pytest(folder, selection, *, ci):
    shutil.copy(Path(__file__).parents[1] / "conftest.py", folder)
    (folder / "test_it.py").write_text(TESTS)
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-k", selection, "--junitxml=report.xml"],
        cwd=folder,
        env=os.environ | {"CI": ci, "QGATE_DATA": ""},
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite")
    run_pytest(folder, "test", ci="")
    return folder / "report.xml"


def node(kind, uid, *parents):
    relations = [{"TYPE": "Parent", "VALUE": parent} for parent in parents]
    return {"_NODE_TYPE": kind, "UID": uid, "TITLE": f"About {uid}", "RELATIONS": relations}


SOUND = [
    node("HAZARD", "HAZ-1"),
    node("CONTROL", "RC-1", "HAZ-1"),
    node("REQUIREMENT", "PASSES", "RC-1"),
]


def judge(nodes, report, folder):
    export = folder / "index.json"
    section = {"_NODE_TYPE": "SECTION", "NODES": nodes}
    export.write_text(json.dumps({"DOCUMENTS": [{"NODES": [section]}]}))
    return main([str(export), str(report), str(folder / "matrix.md")])


@pytest.mark.requirement("PROJ-001", "PROJ-002")
def test_a_whole_chain_passes_and_is_written_out(tmp_path):
    run_pytest(tmp_path, "passes", ci="true")

    assert judge([*SOUND, node("REQUIREMENT", "MIXED")], tmp_path / "report.xml", tmp_path) == 0
    matrix = (tmp_path / "matrix.md").read_text()
    assert "| HAZ-1 About HAZ-1 | RC-1 About RC-1 | PASSES |" in matrix
    assert "| PASSES About PASSES | RC-1 | `test_it::test_passes` | 2 passed |" in matrix


@pytest.mark.requirement("PROJ-001")
@pytest.mark.parametrize(
    ("added", "gap"),
    [
        (node("REQUIREMENT", "NEW"), "NEW has no test"),
        (node("REQUIREMENT", "FAILS"), "FAILS rests on test_it::test_fails, which failed"),
        (node("REQUIREMENT", "MIXED"), "MIXED rests on test_it::test_fails, which failed"),
        (node("REQUIREMENT", "ERRS"), "ERRS rests on test_it::test_errs, which failed"),
        (node("REQUIREMENT", "SKIPS"), "SKIPS rests on test_it::test_skips, which was skipped"),
        (node("CONTROL", "RC-2", "HAZ-1"), "RC-2 has no requirement"),
        (node("HAZARD", "HAZ-2"), "HAZ-2 has no control"),
        (node("CONTROL", "RC-2", "HAZ-9"), "RC-2 links to HAZ-9, which is not a hazard"),
        (node("REQUIREMENT", "NEW", "HAZ-1"), "NEW links to HAZ-1, which is not a control"),
        (node("HAZARD", "ERRS"), "test_it::test_errs links to ERRS, which is not a requirement"),
    ],
)
def test_each_kind_of_gap_fails_the_gate(added, gap, report, tmp_path, capsys):
    assert judge([*SOUND, added], report, tmp_path) == 1
    assert gap in capsys.readouterr().out.splitlines()


@pytest.mark.requirement("PROJ-002")
def test_a_skip_fails_the_suite_in_ci(tmp_path):
    result = run_pytest(tmp_path, "skips", ci="true")
    assert result.returncode == 1
    assert "nothing may be skipped in CI" in result.stdout
