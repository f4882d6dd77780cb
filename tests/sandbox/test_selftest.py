import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from device_io.errors import CodedError, InputError
from qgate.catalog.model_files import load_model
from qgate.evidence.ledger import Ledger
from qgate.service import selftest
from qgate.service.sandbox.known_answers import known_answers
from qgate.service.selftest import run_selftest
from tests.command import json_lines, logged, qgate, signed_statement

pytestmark = pytest.mark.requirement("SANDBOX-007")


def failures(checks):
    return {check.name for check in checks if not check.passed}


def test_the_command_writes_a_report_that_verifies(tmp_path):
    result = qgate("selftest", "--json", "--out", tmp_path)
    (line,) = json_lines(result)
    (tmp_path / "key.pem").write_text(qgate("keys", "public").stdout)

    assert (result.exit_code, line["passed"]) == (0, True)
    assert qgate("verify", line["report"], "--key", tmp_path / "key.pem").exit_code == 0
    signed = signed_statement(tmp_path, line["record_id"])["predicate"]["details"]
    names = {"model", "sandbox", "network", "heart", "no_heart", "key", "log_head"}
    assert {check["name"] for check in signed["checks"]} == names
    assert signed["manifest_sha256"] == load_model().manifest_sha256
    assert len(logged("self_test")) == 1


def test_a_model_that_will_not_load_is_a_signed_failure(monkeypatch, state_dir):
    def damaged(_):
        raise InputError("model_mismatch", "The model is damaged.")

    monkeypatch.setattr(selftest, "load_model", damaged)
    result = qgate("selftest")

    assert result.exit_code == 1
    assert "FAILED  model     The model is damaged." in result.stdout
    path = Path(result.stdout.rpartition("Signed report: ")[2].strip())
    assert path.is_relative_to(state_dir)
    assert json.loads(path.read_bytes())["signatures"]


def lose_key(state):
    state.keyring.files()[0].unlink()


def expose_key(state):
    state.keyring.files()[0].chmod(0o644)


def swap_key(state):
    (key,) = state.keyring.files()
    key.write_bytes(Ledger(state.folder / "other").state.keyring.files()[0].read_bytes())


def cut_log(state):
    with closing(sqlite3.connect(state.log_file)) as log, log:
        for (name,) in log.execute(
            "SELECT name FROM sqlite_master WHERE type='trigger'"
        ).fetchall():
            log.execute(f"DROP TRIGGER {name}")
        log.execute("DELETE FROM entries WHERE position = 1")


@pytest.mark.parametrize(
    ("damage", "check"),
    [(lose_key, "key"), (expose_key, "key"), (swap_key, "key"), (cut_log, "log_head")],
)
def test_a_damaged_state_refuses_service_and_signs_nothing(workers, damage, check):
    ledger = Ledger()
    ledger.record_event("start")
    damage(ledger.state)

    report, record = run_selftest(workers, ledger)

    assert check in failures(report.checks)
    assert record is None
    with pytest.raises(CodedError, match="The self-test failed"):
        report.require_passed()


def test_a_worker_that_cannot_answer_fails_the_test(rogues):
    report, record = run_selftest(rogues(), Ledger())
    assert (report.passed, failures(report.checks)) == (False, {"known_answers"})
    assert record


def test_a_runtime_that_computes_wrongly_is_caught(monkeypatch):
    model = load_model()
    sound = model.run
    monkeypatch.setattr(model, "run", lambda x: [np.roll(each, 1, axis=-1) for each in sound(x)])
    assert failures(known_answers(model)) >= {"network", "heart"}
