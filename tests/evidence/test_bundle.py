import json
import random
import zipfile
from dataclasses import replace

import pytest

from qgate.evidence.erasure import erase
from qgate.evidence.errors import VerificationError
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.entry import ATTACHMENTS
from qgate.evidence.formats.events import Selection
from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.bundle import open_bundle
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.reader import read_log
from tests.evidence.clinic import checkpoint, decision, entries, kinds, record, refused, sql

pytestmark = [pytest.mark.requirement("EVID-009"), pytest.mark.usefixtures("records")]


@pytest.fixture
def export(state, tmp_path):
    def export(attachments=(), kept=(), progress=None, **selection):
        path = tmp_path / "bundle.zip"
        export_bundle(state, path, "admin", Selection(**selection), attachments, kept, progress)
        return path

    return export


def indices(path, trust):
    with open_bundle(path, trust) as bundle:
        return [entry.index for entry in bundle.entries()]


def repack(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    lines = [json.loads(line) for line in members["entries.jsonl"].splitlines()]
    change(members, lines)
    members["entries.jsonl"] = "".join(json.dumps(line) + "\n" for line in lines)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({}, [0, 1, 2, 3, 4, 5, 6, 7]),
        ({"subject": "B"}, [0, 2, 4, 6, 7]),
        ({"since": "2030-01-03", "until": "2030-01-06"}, [0, 2, 3, 4, 7]),
        ({"subject": "A", "since": "2030-01-03"}, [0, 3, 5, 7]),
        ({"subject": "' OR 1 --"}, [0, 7]),
    ],
)
def test_a_bundle_holds_what_was_asked_for(export, state, trust, selection, expected):
    assert indices(export(**selection), trust) == expected
    assert entries(state)[7].predicate["details"]["selection"].items() >= selection.items()


def test_attachments_come_only_when_asked_for(export, trust, records):
    with zipfile.ZipFile(export()) as archive:
        assert sorted(archive.namelist()) == ["bundle.json", "checkpoint.txt", "entries.jsonl"]
    with open_bundle(export(ATTACHMENTS), trust) as bundle:
        entry = list(bundle.entries())[3]
        assert bundle.attachment(entry, "audio") == records[2].audio
        assert bundle.attachment(entry, "samples") == decision(2)[0].samples.tobytes()
        assert json.loads(bundle.attachment(entry, "covariates"))["values"] == {"age": 2}


def test_an_erasure_comes_along_to_explain_missing_audio(export, state, trust):
    erase(state, "admin", "A", None)
    erase(state, "admin", "B", None)
    assert indices(export(ATTACHMENTS, until="2030-01-03"), trust) == [0, 1, 7, 9]


def test_what_is_logged_during_an_export_leaves_no_gap(export, ledger, trust):
    path = export(["audio"], progress=lambda done, _: done == 3 and record(ledger, 7))
    assert indices(path, trust) == list(range(9))


@pytest.mark.parametrize("subject", [None, "nobody"])
def test_a_bundle_extends_a_kept_checkpoint(export, ledger, trust, subject):
    kept = checkpoint(ledger.state)
    record(ledger)
    watchful = replace(trust, checkpoints=[kept])
    assert indices(export(kept=[kept], subject=subject), watchful)
    if subject is None:
        assert indices(export(), watchful)
    else:
        with pytest.raises(VerificationError, match="--checkpoint"):
            indices(export(subject=subject), watchful)


def test_a_false_consistency_proof_is_refused(export, ledger, trust):
    kept = checkpoint(ledger.state)
    record(ledger)
    path = export(kept=[kept], subject="nobody")
    false = b'{"format": 1, "attachments": [], "consistency": {"7": []}}'
    repack(path, lambda members, _: members.update({"bundle.json": false}))
    with pytest.raises(VerificationError, match="rewritten"):
        indices(path, replace(trust, checkpoints=[kept]))


def test_a_log_whose_search_would_lie_is_not_exported(export, state, tmp_path):
    sql(state, "UPDATE entries SET subject = 'C' WHERE position = 3")
    with pytest.raises(VerificationError, match="entry 3"):
        export(subject="A")
    assert not list(tmp_path.iterdir())


def test_an_export_with_nowhere_to_go_is_not_logged(state, tmp_path):
    with refused("state_unusable", "absent"):
        export_bundle(state, tmp_path / "absent" / "b.zip", "admin", Selection())
    assert "export" not in kinds(state)


def wavs(members):
    return [name for name in members if name.endswith(".wav")]


def strip_audio(members, _):
    for name in wavs(members):
        del members[name]
    members["bundle.json"] = members["bundle.json"].replace(b'"audio"', b"")


TAMPERINGS = {
    "edit": (
        lambda _, lines: lines[2].update(envelope=lines[2]["envelope"].replace("eyJ", "eyK", 1)),
        3,
        "bad_proof",
        "not in the checkpoint's tree",
    ),
    "delete": (lambda _, lines: lines.pop(2), 3, "missing_entry", "missing from the bundle"),
    "delete the first": (lambda _, lines: lines.pop(0), 0, "missing_entry", "first entry"),
    "truncate": (lambda _, lines: lines.pop(), 7, "missing_entry", "cut short"),
    "empty": (lambda _, lines: lines.clear(), 7, "missing_entry", "cut short"),
    "reorder": (lambda _, lines: lines.insert(1, lines.pop(2)), 1, "misplaced", "after entry 3"),
    "duplicate": (lambda _, lines: lines.insert(2, lines[2]), 3, "misplaced", "after entry 3"),
    "renumber": (lambda _, lines: lines[2].update(index=4), 4, "bad_proof", "was altered"),
    "swap audio": (
        lambda m, _: m.update({wavs(m)[0]: m[wavs(m)[1]]}),
        1,
        "bad_attachment",
        "its audio attachment is not",
    ),
    "remove audio": (
        lambda m, _: m.pop(wavs(m)[1]),
        3,
        "missing_attachment",
        "its audio attachment is gone",
    ),
    "remove all audio and the promise of it": (
        strip_audio,
        None,
        "missing_attachment",
        "list of attachments",
    ),
    "add a file": (
        lambda m, _: m.update({"../note.txt": b"approved"}),
        None,
        "stray_data",
        "'../note.txt'",
    ),
    "unsign the checkpoint": (
        lambda m, _: m.update({"checkpoint.txt": m["checkpoint.txt"][:-9] + b"AAAAAAA=\n"}),
        None,
        "bad_checkpoint",
        "the log's checkpoint",
    ),
    "claim a later format": (
        lambda m, _: m.update({"bundle.json": b'{"format": 2}'}),
        None,
        "unknown_format",
        "newer qgate",
    ),
}


@pytest.mark.parametrize(("tamper", "entry", "code", "words"), TAMPERINGS.values(), ids=TAMPERINGS)
def test_tampering_is_found(export, trust, tamper, entry, code, words):
    path = export(["audio"], subject="A")
    repack(path, lambda *_: None)
    assert indices(path, trust) == [0, 1, 3, 5, 7]
    repack(path, tamper)
    with refused(code, words, entry):
        indices(path, trust)


def test_an_entry_with_a_sound_proof_cannot_be_slipped_in(export, state, trust):
    path = export(subject="A")
    with read_log(state) as log:
        entry = entries(state)[2]
        proof = [node.hex() for node in log.proof(entry, log.checkpoint())]
    line = {"index": 2, "envelope": entry.envelope.decode(), "proof": proof}
    repack(path, lambda _, lines: lines.insert(2, line))
    with refused("stray_data", "not part of this export", entry=2):
        indices(path, trust)


def test_another_key_does_not_verify_it(export, tmp_path):
    with pytest.raises(VerificationError, match="no key that you brought"):
        indices(export(), Trust(Ledger(tmp_path / "other").state.own_keys()))


def test_a_changed_byte_of_the_file_is_found_or_changes_nothing(export, trust):
    path = export(["covariates"], subject="A")
    data, found = path.read_bytes(), 0
    for n in [*random.Random(0).sample(range(len(data)), 150), *range(len(data) - 250, len(data))]:
        path.write_bytes(data[:n] + bytes([data[n] ^ 0x81]) + data[n + 1 :])
        try:
            assert indices(path, trust) == [0, 1, 3, 5, 7]
        except VerificationError:
            found += 1
    assert found > 200


def test_an_earlier_export_cannot_stand_in_for_the_account_of_this_one(export, trust):
    export()
    repack(path := export(), lambda _, lines: lines.pop())
    with refused("missing_entry", "cut short", entry=8):
        indices(path, trust)
