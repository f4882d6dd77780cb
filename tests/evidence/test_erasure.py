import hashlib
import json
import sqlite3
import subprocess
from contextlib import closing

import pytest

from device_io.errors import InputError
from qgate.evidence import erasure
from qgate.evidence.erasure import erase
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.storage import database
from qgate.evidence.verification.log import verify_log
from qgate.evidence.verification.reader import read_log
from tests.evidence.clinic import entries, kinds, record, refused, sql

pytestmark = pytest.mark.requirement("EVID-013")


def pieces_on_disk(state, pieces):
    # In another process, as closing any descriptor of a file drops this one's locks on it.
    disk = subprocess.check_output(["cat", *state.folder.glob("log.*")])
    return sum(piece in disk for piece in pieces)


@pytest.mark.parametrize(
    ("subject", "before", "expected"),
    [("A", None, [1, 3, 5]), (None, "2030-01-04", [1, 2]), ("B", "2030-01-06", [2, 4])],
)
def test_erasure_is_logged_and_the_log_still_verifies(
    state, records, trust, subject, before, expected
):
    assert erase(state, "admin", subject, before).entries == expected
    event = entries(state)[-1]
    assert (event.kind, event.actor, event.subject) == ("erasure", "admin", subject)
    assert event.predicate["details"] == {"entries": expected, "before": before}
    assert verify_log(state, trust).kinds["decision"] == 6
    with read_log(state) as log:
        for made in records:
            if made.index in expected:
                with pytest.raises(InputError, match="Entry 7 erased"):
                    log.attachment(made.entry, "audio")
            else:
                assert log.attachment(made.entry, "audio") == made.audio


def test_erased_bytes_leave_the_disk(state, records):
    query = "SELECT packed FROM blobs JOIN attachments USING (sha256) WHERE entry = 3"
    pieces = [
        data[at : at + 24]
        for (data,) in sql(state, query)
        for at in range(100, len(data) - 24, 500)  # Past the WAV header, which all audio shares.
    ]
    # While anyone has the log open, SQLite leaves the old pages in place unless it is told to.
    with closing(sqlite3.connect(state.log_file)) as idle:
        idle.execute("SELECT * FROM head").fetchall()
        assert pieces_on_disk(state, pieces) > 0.9 * len(pieces)
        assert erase(state, "admin", "A", None).overwritten
        assert pieces_on_disk(state, pieces) == 0


def test_a_long_read_delays_overwriting_and_that_is_reported(state, records, monkeypatch):
    monkeypatch.setattr(database, "FLUSH_TIMEOUT_MS", 1)
    with read_log(state):
        assert not erase(state, "admin", "A", None).overwritten


def test_samples_that_another_subjects_record_holds_are_kept_and_reported(ledger, records, trust):
    record(ledger, 0, subject="C")
    assert erase(ledger.state, "admin", "A", None).still_held == [1]
    verify_log(ledger.state, trust)
    assert erase(ledger.state, "admin", "C", None).still_held == []
    verify_log(ledger.state, trust)


def test_a_large_erasure_goes_in_batches_and_only_once(state, records, trust, monkeypatch):
    monkeypatch.setattr(erasure, "BATCH", 4)
    assert len(erase(state, "admin", None, "2031").entries) == 6
    assert erase(state, "admin", None, "2031").entries == []
    assert verify_log(state, trust).kinds["erasure"] == 2
    assert sql(state, "SELECT count(*) FROM blobs") == [(0,)]


def test_nothing_is_erased_unless_named(state, records):
    for subject, code in ((None, "no_selection"), ("", "bad_subject")):
        with refused(code, "subject"):
            erase(state, "admin", subject, None)
    with refused("no_subject", "never held"):
        erase(state, "admin", "%", None)
    assert "erasure" not in kinds(state)


def test_covariates_are_bound_to_the_record_but_cannot_be_guessed_from_it(ledger):
    twins = [record(ledger, covariates={"clothing": "woollen"}) for _ in range(2)]
    with read_log(ledger.state) as log:
        first, second = (twin.entry for twin in twins)
        stored = log.attachment(first, "covariates")
    assert json.loads(stored)["values"] == {"clothing": "woollen"}
    assert hashlib.sha256(stored).hexdigest() == first.digests["covariates"]
    assert first.digests["covariates"] != second.digests["covariates"]
    assert b"woollen" not in Envelope.parse(first.envelope).payload
