"""Approved policies and models, at a verifier, at a centre and in deliveries."""

import json
import shutil
from pathlib import Path

import pytest

from qgate import load_policy
from qgate.audit.approvals import departures_in, named
from qgate.evidence.storage.state import State
from qgate.evidence.view import view_log
from tests.evidence.clinic import decision, sign
from tests.programme.clinics import run, take

pytestmark = pytest.mark.requirement("AUD-001")

POLICY = f"screening@{load_policy().version}"


def lax_take(ledger):
    """A pass under a policy that has the name and version of the right one, and other rules."""
    entry = take(ledger, kind="simulated").entry
    recording, assessment, policy, model = decision(0)
    lax = policy.model_copy(update={"snr": policy.snr.model_copy(update={"pass_db": 1.0})})
    origin = recording.origin.model_copy(update={"kind": "file"})
    real = type(recording)(recording.samples / entry.index, 2000, recording.channels, origin)
    return sign(ledger, real, assessment.model_copy(update={"verdict": "pass"}), lax, model)


def exported(ledger, path):
    run("log", "export", path, "--state", ledger.state.folder)
    return path


def test_verify_names_what_was_not_approved_whatever_it_is_called(programme, north, tmp_path):
    def verify(path, *options, code):
        result = run("verify", path, "--key", tmp_path / "key.pem", *options, code=code)
        return " ".join(result.stdout.split())

    take(north)
    lax = lax_take(north)
    (record := tmp_path / "lax.dsse.json").write_bytes(lax.envelope)
    bundle, approved = exported(north, tmp_path / "a.zip"), ("--approved-policy", POLICY)
    assert f"policy_changed from {POLICY} to {POLICY}" in verify(bundle, "--list", code=0)
    for path in (bundle, record):
        said = verify(path, *approved, code=1)
        assert f"entry {lax.index} used the policy {POLICY}, which was not approved" in said
    assert verify(bundle, *approved, "--approved-policy", said[-64:], code=0)
    old = json.loads(verify(bundle, "--approved-model", "segmenter@1.0.0", "--json", code=1))
    assert [each[:13] for each in old["findings"]] == ["3 decisions, "]
    north.void(lax.id, "wrong policy")
    later = exported(north, tmp_path / "b.zip")
    said = verify(later, *approved, "--approved-model", "segmenter", code=0)
    assert "Approved the policy and model of every decision" in said


def test_what_release_1_0_0_signed_matches_its_policies_and_model(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "evidence/format_1_policies/state", tmp_path / "s")
    policies = [f"{name}@1.0.0" for name in ("screening", "murmur", "timing")]
    with view_log(State(tmp_path / "s")) as view:
        assert departures_in(view, named(policies, ["segmenter@1.0.0"])) == []
        found = departures_in(view, named(["screening@2.0.0"], None))
    assert {each.used.name for each in found} == set(policies)


def test_the_centre_reports_a_departure_until_it_is_voided(programme, north):
    def checked():
        programme.sync(north)
        return programme.check()

    good, lax = take(north), lax_take(north)
    assert checked() == {}
    assert POLICY in programme.run("approve", "--policy", POLICY).stdout
    assert checked() == checked() == {"North": [("unapproved", lax.index)]}
    north.void(lax.id, "wrong policy")
    assert checked() == {}
    again = lax_take(north)
    assert checked() == {"North": [("unapproved", again.index)]}
    programme.run("approve", "--policy", POLICY, "--until", "2001-01-01")
    assert checked()["North"][0] == ("unapproved", good.index)
    assert "2001-01-02" in programme.run("approve").stdout
    assert [each["policy"] for each in programme.figures()["cohorts"][0]["judged_by"]] == [POLICY]


def test_delivery_holds_a_departure_back_until_it_is_approved(north, tmp_path):
    def deliver(*options):
        arguments = ("--to", tmp_path / "out", "--state", north.state.folder, "--json")
        return json.loads(run("deliver", *arguments, *options).stdout)

    (tmp_path / "out").mkdir()
    take(north)
    lax = lax_take(north)
    for takes in (1, 0):
        done = deliver("--approved-policy", POLICY)
        held = [f"record {lax.id}: its policy, {POLICY}, is not approved"]
        assert (done["takes"], done["held_back"]) == (takes, held)
    assert deliver()["takes"] == 1
