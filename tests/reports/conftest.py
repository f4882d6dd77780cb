import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from qgate.evidence.ledger import Ledger
from tests.evidence.clinic import sign
from tests.reports.clinic import MARKUP, examine, run_programme, take

NODE = Path(__file__).parents[1] / "node"


@pytest.fixture(scope="session")
def clinic(tmp_path_factory):
    """A log that no test changes, and the id of each kind of take in it."""
    ledger = Ledger(tmp_path_factory.mktemp("clinic"))
    examination, (fail, good, _) = examine(ledger)
    ids = {"examination": examination, "fail": fail.id, "pass": good.id}
    for name in ("single", "vest", "timing", "silence", "empty", "nan"):
        ids[name] = sign(ledger, *take(name)).id
    labels = {"site": MARKUP, "subject": MARKUP, "actor": MARKUP, "covariates": {MARKUP: MARKUP}}
    ids["markup"] = sign(ledger, *take("markup"), **labels).id
    ids["marked examination"], _ = examine(ledger, ["markup"], MARKUP, [MARKUP, "mitral"])
    return SimpleNamespace(state=ledger.state, ids=ids)


@pytest.fixture(scope="session")
def programme(tmp_path_factory):
    """A log that no test changes, and a plain row for each of its takes."""
    ledger = Ledger(tmp_path_factory.mktemp("programme"))
    return SimpleNamespace(rows=run_programme(ledger, patients=24), state=ledger.state)


@pytest.fixture
def ledger(state_dir):
    return Ledger(state_dir)


@pytest.fixture(scope="session")
def node_modules():
    if not (shutil.which("node") and (NODE / "node_modules").is_dir()):
        pytest.skip("needs Node.js, and `npm ci` in tests/node")
    return NODE / "node_modules"
