"""Finding entries and their attachments, in a log and in a bundle alike."""

import io
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

from qgate.evidence.erasure import erase
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Draft
from qgate.evidence.formats.envelope import MAX_BYTES
from qgate.evidence.formats.events import Selection
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.verification import bundle as archives
from qgate.evidence.verification.bundle import Archive, open_bundle
from qgate.evidence.verification.reader import read_log
from qgate.evidence.view import view_log
from tests.evidence.clinic import decision, entries, record, refused, sign, sql


@pytest.mark.requirement("EVID-005")
def test_each_field_of_a_query_narrows_the_search(ledger):
    recording, assessment, *rules = decision(0)
    first = record(ledger, subject="A", site="apex", actor="nurse")
    passed = assessment.model_copy(update={"verdict": "pass", "reasons": ("low_snr",)})
    second = sign(ledger, recording, passed, *rules, subject="B")
    with ledger.state.writing() as writer:
        writer.append(Draft("bench", "maker", {"details": {"device": "patch"}}))
    with view_log(ledger.state) as log:
        for query, expected in (
            (Query(), [0, 1, 2, 3]),
            (Query(kind="decision", subject="B"), [2]),
            (Query(site="apex", actor="nurse"), [1]),
            (Query(verdict="pass", reason="low_snr"), [2]),
            (Query(reason="low"), []),
            (Query(device="patch"), [3]),
            (Query(since=first.entry.time, until=second.entry.time), [1]),
            (Query(first=1, last=2), [1, 2]),
        ):
            assert [entry.index for entry in log.entries(query)] == expected
        assert [entry.index for entry in log.entries(newest_first=True)] == [3, 2, 1, 0]
        assert log.count_kinds() == {"log_created": 1, "decision": 2, "bench": 1}
    with read_log(ledger.state) as log, refused("missing_entry", "it is missing", entry=4):
        log.rows.at(4)
    with refused("bad_site", "control character"):
        Query(site="\0")


@pytest.mark.requirement("EVID-005")
def test_a_subjects_decisions_are_found_without_reading_everyones(state, tmp_path):
    with closing(sqlite3.connect(shutil.copy(state.log_file, tmp_path))) as database:
        insert = "INSERT INTO entries (id, kind, time, actor, envelope) VALUES (?, ?, '', '', '')"
        database.executemany(insert, [(f"f{n}", "decision") for n in range(300)])
        steps = []
        database.set_progress_handler(lambda: steps.append(1), 1)
        for query in (Query("decision", subject="A"), Query("decision", id_prefix="aaaaaa")):
            assert not list(Rows(database).search(query))
    assert 0 < len(steps) < 200


@pytest.mark.requirement("EVID-016")
def test_an_id_is_found_by_its_start_however_it_was_pasted(state, records):
    def find(text):
        with view_log(state) as view:
            return view.look_up(text).id

    sql(state, "UPDATE entries SET id = 'abcdef0' || position WHERE position IN (1, 2)")
    assert find(f" {records[2].id[:7].upper()}\n") == records[2].id
    with refused("no_record", "Several ids start with abcdef."):
        find("abcdef")
    for text in ("abcde", "abcdef9"):
        with refused("no_record", f"There is no record '{text}'. Give at least six digits"):
            find(text)


@pytest.mark.requirement("EVID-009", "EVID-013")
def test_an_attachment_that_is_not_there_says_why(ledger, trust, tmp_path):
    gone, kept = record(ledger, 0, subject="A"), record(ledger, 1)
    erase(ledger.state, "admin", "A", None)
    export_bundle(ledger.state, tmp_path / "b.zip", "admin", Selection(), ["audio", "covariates"])
    with read_log(ledger.state) as log:
        with refused("erased", f"Entry 3 erased the audio of record {gone.id}"):
            log.attachment(gone.entry, "audio")
        with refused("no_attachment", "of kind decision, with no covariates"):
            log.attachment(kept.entry, "covariates")
    with open_bundle(tmp_path / "b.zip", trust) as bundle:
        assert bundle.attachment(kept.entry, "audio") == kept.audio
        with refused("erased", f"erased the audio of record {gone.id}"):
            bundle.attachment(gone.entry, "audio")
        for name in ("samples", "covariates"):
            with refused("no_attachment", f"has no {name} for record {kept.id}"):
                bundle.attachment(kept.entry, name)


@pytest.mark.requirement("EVID-008")
@pytest.mark.parametrize(
    ("script", "code", "words", "entry"),
    [
        ("UPDATE blobs SET packed = 'text'", "bad_attachment", "stored audio is damaged", 1),
        ("UPDATE blobs SET packed = x'00'", "bad_attachment", "its audio attachment is not", 1),
        ("DELETE FROM blobs", "missing_attachment", "its audio attachment is gone", 1),
        ("UPDATE attachments SET erased_by = 0", "missing_attachment", "no erasure logged", 1),
        ("UPDATE nodes SET hash = zeroblob(32)", "bad_proof", "not in the checkpoint's tree", 1),
        ("DELETE FROM entries WHERE position = 0", "missing_entry", "first entry", 0),
        ("UPDATE entries SET envelope = x'00' WHERE position = 0", "malformed", "DSSE", 0),
        ("DELETE FROM head", "bad_checkpoint", "checkpoint is missing", None),
        (
            "UPDATE head SET checkpoint = replace(checkpoint, '— q', '— x')",
            "bad_checkpoint",
            "the log's checkpoint was altered",
            None,
        ),
        ("DELETE FROM nodes", "bad_tree", "tree node is missing", 0),
        ("UPDATE nodes SET hash = 'text'", "bad_tree", "tree node is missing", 0),
    ],
)
def test_a_reader_gives_out_nothing_that_was_altered(state, signed, script, code, words, entry):
    sql(state, script)
    with refused(code, words, entry), read_log(state) as log:
        log.attachment(signed.entry, "audio")
        log.proof(signed.entry, log.checkpoint())


@pytest.mark.requirement("EVID-009")
def test_a_period_holds_its_start_and_not_its_end(ledger, trust, tmp_path):
    times = [ledger.record_event("start").entry.time for _ in range(3)]
    export_bundle(
        ledger.state, tmp_path / "b.zip", "admin", Selection(since=times[0], until=times[2])
    )
    with open_bundle(tmp_path / "b.zip", trust) as bundle:
        assert bundle.export.entries == [(0, 2)]
    with refused("bad_time", "ends before it starts"):
        export_bundle(
            ledger.state, tmp_path / "c", "admin", Selection(since=times[0], until=times[0])
        )


@pytest.mark.requirement("EVID-009")
def test_an_export_is_logged_for_its_subject_and_holds_shared_audio_once(ledger, trust, tmp_path):
    for seed in (0, 0, 1):
        record(ledger, seed, subject="A")
    path, selection = tmp_path / "b.zip", Selection(subject="A")
    with refused("bad_subject", "1 to 256"):
        export_bundle(ledger.state, tmp_path / "absent" / "b", "admin", Selection(subject=""))
    assert export_bundle(ledger.state, path, "admin", selection, ["audio"]) == 3
    event = entries(ledger.state)[-1]
    assert (event.kind, event.actor, event.subject) == ("export", "admin", "A")
    with zipfile.ZipFile(path) as archive, open_bundle(path, trust):
        assert [info.compress_type for info in archive.infolist()] == [zipfile.ZIP_DEFLATED] * 5


@pytest.mark.requirement("EVID-009")
def test_an_export_stops_at_an_attachment_that_is_damaged_or_erased_under_it(
    state, signed, tmp_path, monkeypatch
):
    path = tmp_path / "b.zip"
    sql(state, "UPDATE blobs SET packed = x'00'")
    assert export_bundle(state, path, "admin", Selection()) == 1
    with refused("bad_attachment", "its audio attachment", entry=1):
        export_bundle(state, path, "admin", Selection(), ["audio"])

    reading = type(state).reading

    def erase_after_the_seal(self):
        if sql(state, "SELECT kind FROM entries WHERE position = 4") == [("export",)]:
            monkeypatch.undo()
            erase(state, "admin", "A", None)
        return reading(self)

    monkeypatch.setattr(type(state), "reading", erase_after_the_seal)
    with refused("state_busy", "An erasure overtook the export"):
        export_bundle(state, path, "admin", Selection(), ["audio"])


LINE = '{"index": 0, "envelope": "", "proof": []}\n'


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for member in members:
            archive.writestr(*member)
    return Archive(file)


@pytest.mark.requirement("EVID-009")
@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_zip_file_that_is_no_bundle_is_refused():
    assert zipped(("audio/", ""), ("audio/a", "")).names == {"audio/a"}
    with refused("damaged", "the ZIP file is damaged"):
        Archive(io.BytesIO(b"text"))
    with refused("malformed", "two members of one name"):
        zipped(("a", ""), ("a", ""))
    with refused("malformed", "it has no bundle.json"):
        zipped().contents()
    with refused("unknown_format", "written by a newer qgate"):
        zipped(("bundle.json", "{}")).contents()
    with refused("malformed", "a is neither stored nor deflated"):
        zipped(("a", ""), method=zipfile.ZIP_BZIP2).read("a")
    with refused("bad_checkpoint", "not a signed tree head"):
        zipped(("checkpoint.txt", b"\xff" * 2**16)).checkpoint()
    with refused("malformed", "line 2 of entries.jsonl"):
        list(zipped(("entries.jsonl", LINE + "{}\n")).lines())


@pytest.mark.requirement("EVID-009")
def test_no_member_is_read_past_its_limit(monkeypatch):
    with refused("malformed", "checkpoint.txt is larger"):
        zipped(("checkpoint.txt", bytes(2**16 + 1))).checkpoint()
    with refused("malformed", "bundle.json is larger"):
        zipped(("bundle.json", bytes(MAX_BYTES + 1)), method=zipfile.ZIP_STORED).contents()
    monkeypatch.setattr(archives, "_MAX_LINE_BYTES", 20)
    monkeypatch.setattr(archives, "_MAX_ATTACHMENT_BYTES", 20)
    with refused("malformed", "line 1 of"):
        list(zipped(("entries.jsonl", LINE)).lines())
    with refused("malformed", "a is larger"):
        list(zipped(("a", LINE)).parts("a"))


@pytest.mark.requirement("EVID-015")
def test_a_decision_is_read_into_its_types_whatever_a_later_release_added(signed):
    recording, assessment, policy, model = decision(0)
    read = SignedDecision(signed.entry)
    assert (read.assessment, read.policy, read.bench) == (assessment, policy, None)
    assert (read.recording.channels, read.recording.duration_s) == (recording.channels, 2)
    assert read.model.manifest_sha256 == model.manifest_sha256

    for part in ("assessment", "recording", "policy", "model"):
        signed.entry.predicate[part]["added_later"] = 1
    later = SignedDecision(signed.entry)
    assert (later.assessment, later.recording) == (assessment, read.recording)
    assert later.entry.summary.pass_db == policy.snr.pass_db
    with refused("other_release", "cannot read the policy"):
        assert later.policy
