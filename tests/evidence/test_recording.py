"""What the ledger adds to an entry: who asked, which request, which try and which bench."""

import getpass
import json
from dataclasses import replace
from hashlib import sha256
from types import SimpleNamespace

import pytest

from device_io.origin import DeviceIdentity, Instrument, Origin
from device_io.profiles import load_profile
from qgate import load_policy
from qgate.evidence.benches import record_bench
from qgate.evidence.formats.entry import IdempotencyRecord
from qgate.evidence.formats.examination import Covariates, Protocol
from qgate.evidence.storage.writer import local_actor
from qgate.evidence.view import view_log
from tests.evidence.clinic import decision, entries, kinds, record, refused, sign

TWO_SITES = Protocol(sites=("apex", "base"), max_tries=2)
STAMP = load_profile("patch-6").stamp


@pytest.fixture(autouse=True)
def logged_in_user(monkeypatch):
    monkeypatch.setenv("QGATE_ACTOR", "local")


def attempt(ledger, examination, verdict, **labels):
    recording, assessment, *rules = decision(0)
    judged = assessment.model_copy(update={"verdict": verdict})
    return sign(ledger, recording, judged, *rules, examination=examination, **labels)


def examined(ledger, examination):
    with view_log(ledger.state) as log:
        return log.examination(examination)


@pytest.mark.requirement("EVID-005")
def test_the_actor_is_the_variable_else_the_account_else_unknown(monkeypatch):
    assert local_actor() == "local"
    monkeypatch.setenv("QGATE_ACTOR", "")
    monkeypatch.setenv("LOGNAME", "account")
    assert local_actor() == "account"
    monkeypatch.setattr(getpass, "getuser", lambda: {}["no such user"])
    assert local_actor() == "unknown"


@pytest.mark.requirement("EVID-005")
@pytest.mark.parametrize("actor", [None, "nurse"])
def test_every_entry_names_its_actor_and_subject(ledger, actor):
    ledger.record_event("start", subject="A", actor=actor)
    opened = ledger.open_examination(TWO_SITES, "A", actor=actor)
    attempt(ledger, opened.id, "pass", actor=actor)
    ledger.close_examination(opened.id, actor=actor)
    assert {(e.actor, e.subject) for e in entries(ledger.state)[1:]} == {(actor or "local", "A")}
    assert opened.entry.attachments == {}


@pytest.mark.requirement("EVID-005")
def test_a_change_of_policy_is_logged_from_the_last_decisions_to_this_ones(ledger):
    recording, assessment, _, model = decision(0)
    record(ledger)
    ledger.record_event("stop")
    sign(ledger, recording, assessment, load_policy("murmur"), model, actor="nurse")
    change = entries(ledger.state)[3]
    assert (change.kind, change.actor) == ("policy_changed", "nurse")
    assert [change.predicate["details"][end]["name"] for end in ("from", "to")] == [
        "screening",
        "murmur",
    ]


@pytest.mark.requirement("EVID-016")
def test_a_refusal_names_the_argument(ledger):
    with refused("bad_event", "'export' is not one of: start, stop, "):
        ledger.record_event("export")
    with refused("bad_site", "1 to 256"):
        record(ledger, site="")


@pytest.mark.requirement("EVID-004")
@pytest.mark.parametrize(
    "ask", [record, lambda ledger, **mark: ledger.open_examination(TWO_SITES, "A", **mark)]
)
def test_a_request_that_is_made_again_gets_its_first_answer(ledger, ask):
    mark = IdempotencyRecord(key_sha256="1" * 64, content_sha256="2" * 64)
    first = ask(ledger, request=mark)
    other = ask(ledger, request=mark.model_copy(update={"key_sha256": "3" * 64}))
    again = ask(ledger, request=mark)
    assert [(each.index, each.repeated) for each in (first, other, again)] == [
        (1, False),
        (2, False),
        (1, True),
    ]
    with refused("idempotency_conflict", "used for a different request"):
        ask(ledger, request=mark.model_copy(update={"content_sha256": "3" * 64}))


@pytest.mark.requirement("EVID-017")
@pytest.mark.parametrize(
    ("verdicts", "sites", "outcome", "advice"),
    [
        ("", ("unfinished", "unfinished"), "incomplete", "Examine again"),
        ("pass fail", ("pass", "unfinished"), "incomplete", "Examine again"),
        ("fail pass pass", ("pass", "pass"), "complete", "not the heart"),
        ("fail fail pass", ("no_usable_recording", "pass"), "refer", "refer to a clinician"),
    ],
)
def test_an_examination_ends_as_its_sites_did(ledger, verdicts, sites, outcome, advice):
    opened = ledger.open_examination(TWO_SITES, "A")
    tries = [attempt(ledger, opened.id, verdict, actor="nurse") for verdict in verdicts.split()]
    closed = ledger.close_examination(opened.id)
    closed_itself = "unfinished" not in sites
    assert (closed.repeated, closed.entry.actor) == (
        closed_itself,
        "nurse" if closed_itself else "local",
    )
    found = examined(ledger, opened.id)
    assert ([each.id for each in found.tries], found.due) == ([each.id for each in tries], None)
    assert (found.summary.examination, found.summary.outcome) == (opened.id, outcome)
    assert advice in found.summary.advice
    assert tuple(site.outcome for site in found.summary.sites) == sites
    assert [id_ for site in found.summary.sites for id_ in site.records] == [t.id for t in tries]


@pytest.mark.requirement("EVID-017")
def test_a_try_is_taken_only_in_its_turn(ledger):
    opened = ledger.open_examination(TWO_SITES, "A", Covariates(age_years=40))
    with refused("wrong_subject", "of another subject"):
        attempt(ledger, opened.id, "pass", subject="B")
    with refused("out_of_order", "due is 'apex', not 'base'"):
        attempt(ledger, opened.id, "pass", site="base")
    entry = attempt(ledger, opened.id, "pass", site="apex", subject="A").entry
    assert entry.predicate["examination"] == {"id": opened.id, "attempt": 1}
    assert entry.attachments.keys() == {"samples", "audio", "covariates"}
    with view_log(ledger.state) as log:
        assert json.loads(log.attachment(entry, "covariates"))["values"] == {"age_years": 40}
    ledger.close_examination(opened.id)
    with refused("examination_closed", "Open a new one"):
        attempt(ledger, opened.id, "pass")
    for wrong in (entry.id, "\0"):
        with refused("no_examination", "Check the id"):
            attempt(ledger, wrong, "pass")
    assert kinds(ledger.state).count("decision") == 1


def bench(ledger, kind="live", serials=(), device=STAMP.name):
    details = {
        "device": device,
        "verdict": "pass",
        "serials": serials,
        "takes": {"quiet": {"kind": kind}},
    }
    result = SimpleNamespace(model_dump=lambda mode: details)
    return record_bench(ledger.state, result, {"quiet": decision(0)[0]})


def bench_named(ledger, kind="live", serials=()):
    instruments = tuple(Instrument(product="x", serial=serial) for serial in serials)
    device = DeviceIdentity(driver="serial", instruments=instruments) if serials else None
    recording, *rest = decision(0)
    recording = replace(recording, origin=Origin(kind=kind, profile=STAMP, device=device))
    return sign(ledger, recording, *rest).entry.predicate["bench"]


@pytest.mark.requirement("ANA-015")
def test_a_decision_names_the_latest_bench_of_its_device(ledger):
    _, latest, _ = bench(ledger), bench(ledger), bench(ledger, device="other")
    assert (latest.actor, latest.digests) == (
        "local",
        {"quiet": sha256(decision(0)[0].samples).hexdigest()},
    )
    for _ in range(2):
        assert bench_named(ledger) == {
            "record_id": latest.id,
            "index": 2,
            "time": latest.time,
            "verdict": "pass",
        }
    assert len(entries(ledger.state, kind="decision", device=STAMP.name)) == 2


@pytest.mark.requirement("ANA-015")
@pytest.mark.parametrize(
    ("benched", "used", "speaks"),
    [
        ({"kind": "simulated"}, {}, False),
        ({"kind": "simulated"}, {"kind": "simulated"}, True),
        ({"serials": ["A"]}, {"serials": ["A", None]}, True),
        ({"serials": ["A"]}, {"serials": ["B"]}, False),
        ({"serials": ["A"]}, {}, True),
        ({}, {"serials": ["A"]}, True),
    ],
)
def test_a_bench_speaks_for_no_other_unit_and_a_simulation_for_no_real_one(
    ledger, benched, used, speaks
):
    bench(ledger, **benched)
    assert (bench_named(ledger, **used) is not None) == speaks
