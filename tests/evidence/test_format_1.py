"""What the first release stored. Nothing here may depend on today's model or assessment fields."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from device_io.profiles import load_profile
from qgate import load_policy
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.entry import Draft
from qgate.evidence.formats.events import Selection
from qgate.evidence.formats.keys import parse_public_keys
from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.bundle import open_bundle
from qgate.evidence.verification.entry import verify_record
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import verify_log
from qgate.evidence.verification.reader import read_log
from qgate.service.auth.tokens import caller_named
from qgate.service.config import load_config
from tests.command import json_lines, qgate
from tests.evidence.clinic import entries, kinds, record
from tests.programme.clinics import Programme, run, take

pytestmark = pytest.mark.requirement("EVID-015")

STORED = Path(__file__).with_name("format_1")
KINDS = [
    *("log_created", "start", "clock_stepped_back", "decision", "decision", "key_rotated"),
    *("key_compromised", "policy_changed", "decision", "erasure", "token_created"),
    *("examination_opened", "policy_changed", "decision", "export"),
]


@pytest.fixture
def trust():
    kept = Checkpoint.parse((STORED / "checkpoint.txt").read_text(encoding="utf-8"))
    return Trust(parse_public_keys((STORED / "last-key.pem").read_text()), [kept])


def copy_of(stored, state_dir):
    shutil.copytree(stored / "state", state_dir)
    for key in (state_dir / "keys").iterdir():
        key.chmod(0o600)  # Git does not keep this.
    return Ledger(state_dir)


@pytest.fixture
def ledger(state_dir):
    return copy_of(STORED, state_dir)


def test_the_record_verifies():
    keys = parse_public_keys((STORED / "first-key.pem").read_text())
    entry = verify_record((STORED / "record.dsse.json").read_bytes(), keys)
    assert (entry.subject, entry.predicate["recording"]["origin"]["kind"]) == ("S1", "simulated")


def test_the_bundle_verifies_and_reads(trust):
    with open_bundle(STORED / "bundle.zip", trust) as bundle:
        listed = list(bundle.entries())
        assert [entry.kind for entry in listed] == KINDS
        assert len(bundle.attachment(listed[3], "samples")) == 10 * 1000 * 8
        assert json.loads(bundle.attachment(listed[3], "covariates"))["values"] == {"age_years": 61}


def test_the_state_folder_verifies_lists_grows_and_exports(ledger, state, trust, tmp_path):
    assert kinds(state) == KINDS
    assert [entry.index for entry in entries(state, subject="S1")] == [3, 8]
    with read_log(state) as log:
        entry = log.open(log.rows.at(8))
        samples = log.attachment(entry, "samples")
    assert hashlib.sha256(samples).hexdigest() == entry.digests["samples"]
    record(ledger, subject="S1")
    assert verify_log(state, trust).kinds["decision"] == 5
    export_bundle(state, tmp_path / "b.zip", "admin", Selection(subject="S1"), ["samples"])
    with open_bundle(tmp_path / "b.zip", trust) as bundle:
        assert bundle.findings.kinds["decision"] == 3


def test_the_token_holds_and_the_examination_carries_on(ledger, state):
    (opened,) = entries(state, kind="examination_opened")
    tried = record(ledger, examination=opened.id).entry
    assert (tried.subject, tried.predicate["site"]) == ("S3", "tricuspid")
    assert caller_named(state, "nurse").role == "operator"


def test_every_decision_that_was_not_erased_replays(ledger):
    result = qgate("replay", "--all", "--json")
    assert (result.exit_code, sum("outcome" in line for line in json_lines(result))) == (0, 3)


def test_the_configuration_files_load():
    config = load_config(STORED / "qgate.toml")
    assert (config.protocol.max_tries, len(config.devices)) == (3, 2)
    assert load_policy(STORED / "policy.toml").timing
    assert len(load_profile(STORED / "profile.toml").channels) == 6


def test_fields_and_events_of_a_later_release_are_carried_as_they_are(state, trust, tmp_path):
    later = {"assessment": {"verdict": "pass", "lungs": [1]}, "policy": {"format": 9}, "new": 1}
    with state.writing() as writer:
        writer.append(Draft("decision", "nurse", later, digests={"file-1": "0" * 64}))
        writer.append(Draft("examination_closed", "nurse", {"details": {}}))
    export_bundle(state, tmp_path / "b.zip", "admin", Selection())
    with open_bundle(tmp_path / "b.zip", trust) as bundle:
        assert list(bundle.entries())[len(KINDS)].predicate.items() >= later.items()


def test_decisions_under_every_policy_verify_and_replay_across_a_rotation(state_dir):
    stored = STORED.with_name("format_1_policies")
    state = copy_of(stored, state_dir).state
    assert qgate("log", "verify", "--key", stored / "first-key.pem").exit_code == 0
    listed = json_lines(qgate("log", "list", "--kind", "decision", "--json"))
    policies = [line["policy"]["name"] for line in listed]
    assert policies == ["timing", "murmur", "screening", "screening"]
    assert {"key_rotated", "examination_closed", "erasure", "token_revoked"} <= set(kinds(state))

    *replayed, erased = json_lines(qgate("replay", "--all", "--json"))
    assert [line["outcome"] in ("identical", "within_tolerance") for line in replayed] == [True] * 3
    assert replayed[0]["assessment"]["timing"]["intervals"]["r_to_s1"]
    assert erased["error"]["code"] == "erased"


def test_it_syncs_to_a_centre_and_delivers_what_is_real(ledger, tmp_path):
    programme, added = Programme(tmp_path), take(ledger)
    programme.sync(programme.clinic("North", ledger))
    assert programme.check("--silent-after", 100_000) == {}
    assert programme.health["North"]["entries"] > added.index
    run("deliver", "--to", tmp_path / "outbox")
    assert {each.stem[-12:] for each in tmp_path.glob("outbox/[!.]*")} == {added.id[:12]}
