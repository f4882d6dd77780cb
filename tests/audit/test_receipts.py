"""A clinic's times, held against the times at which its centre first saw each checkpoint."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from qgate.evidence.formats.entry import timestamp
from qgate.evidence.ledger import Ledger
from tests.programme.clinics import run, take

pytestmark = pytest.mark.requirement("AUD-002")


def audit(programme, ledger, *options, code):
    folder, centre = programme.folder, ("--state", programme.centre)
    for name, where in (("clinic.zip", ("--state", ledger.state.folder)), ("centre.zip", centre)):
        (folder / name).unlink(missing_ok=True)
        run("log", "export", folder / name, *where)
    (folder / "centre.pem").write_text(run("keys", "public", *centre).stdout)
    (folder / "own.pem").write_text(ledger.state.own_keys()[0].pem)
    receipts = "--receipts", folder / "centre.zip", "--receipts-key", folder / "centre.pem"
    arguments = folder / "clinic.zip", "--key", folder / "own.pem", *receipts, "--list", "--json"
    head, *listed = map(
        json.loads, run("verify", *arguments, *options, code=code).stdout.splitlines()
    )
    return head["findings"], listed


def collect(programme, ledger):
    programme.sync(ledger)
    programme.check()
    return timestamp(datetime.now(UTC))


def test_an_entry_lies_between_two_receipts(programme, north):
    first, start = take(north), collect(programme, north)
    second, end = take(north), collect(programme, north)
    collect(programme, north)
    findings, listed = audit(programme, north, "--longest-delay", 0, code=0)
    early, late = listed[first.index], listed[second.index]
    assert (findings, early["not_before"], listed[-1]["not_after"]) == ([], None, None)
    assert early["not_after"] == late["not_before"] < start < late["time"] < late["not_after"] < end


@pytest.mark.parametrize(("days", "words"), [(-4, "dated before"), (1, "dated after")])
def test_a_clock_outside_the_receipts_is_a_finding(programme, north, days, words):
    collect(programme, north)
    wrong = Ledger(north.state.folder, clock=lambda: datetime.now(UTC) + timedelta(days=days))
    made = take(wrong)
    collect(programme, north)
    (finding,), _ = audit(programme, north, code=1)
    assert words in finding
    assert str(made.index) in finding.split("dated")[0]
    audit(programme, north, "--longest-delay", 5, code=days > 0)


def test_receipts_of_another_log_or_history_date_nothing(programme, north):
    shutil.copytree(north.state.folder, programme.folder / "twin")
    take(north)
    collect(programme, north)
    twin = Ledger(programme.folder / "twin")
    for _ in range(3):
        take(twin)
    assert "the centre saw another history, of 3 entries" in audit(programme, twin, code=1)[0]
    (finding,), _ = audit(programme, Ledger(programme.folder / "other"), code=1)
    assert "no time was checked" in finding
