import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.evidence.ledger import Ledger
from qgate.service.config import SandboxSettings
from qgate.service.sandbox import process
from qgate.service.sandbox.client import Workers


@pytest.fixture(scope="session")
def take():
    return simulate(Scene(load_profile("patch-6").channels, rate_hz=5120, duration_s=12)).recording


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return Ledger(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="module")
def workers(ledger):
    settings = SandboxSettings(required=True, memory_mb=2048)
    with Workers(settings, load_policy(), load_model(), ledger.state.folder) as running:
        yield running


@pytest.fixture
def rogues(monkeypatch, ledger):
    """Starts workers that are real but for their jobs, which are those of rogue.py."""

    def start(*quirks, **settings):
        script = str(Path(__file__).with_name("rogue.py"))
        monkeypatch.setattr(process, "COMMAND", (sys.executable, "-P", script, ",".join(quirks)))
        pool = Workers(
            SandboxSettings(**settings), load_policy(), load_model(), ledger.state.folder
        )
        return stack.enter_context(pool)

    with ExitStack() as stack:
        yield start
