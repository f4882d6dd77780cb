"""Each way of altering a log, and the entry and the fault that verification must name."""

import json
import random
import shutil
from dataclasses import replace

import pytest

from qgate.evidence.erasure import erase
from qgate.evidence.errors import StateError, VerificationError
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.entry import canonical_json
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.merkle import Frontier, leaf_hash
from qgate.evidence.ledger import Ledger
from qgate.evidence.storage.keyring import Keyring
from qgate.evidence.storage.rows import Row
from qgate.evidence.verification.log import verify_log
from tests.evidence.clinic import checkpoint, entries, record, refused, sql

pytestmark = pytest.mark.requirement("EVID-008")

AUDIO = "(SELECT sha256 FROM attachments WHERE entry = {} AND name = 'audio')"
COLUMNS = ", ".join(Row._fields[1:])


def signer_of(keyring):
    with keyring.opened() as open_key:
        return open_key(keyring.public_keys()[0].id)


def forge(state, index, signer=None):
    """Turn a fail into a pass, and sign it again if there is a key to do it with."""
    envelope = Envelope.parse(entries(state)[index].envelope)
    statement = json.loads(envelope.payload)
    statement["predicate"]["assessment"]["verdict"] = "pass"
    payload = canonical_json(statement)
    forged = Envelope.sign(payload, [signer]) if signer else replace(envelope, payload=payload)
    data = forged.to_bytes()
    sql(
        state,
        "UPDATE entries SET envelope = ?, id = ?, verdict = 'pass' WHERE position = ?",
        *(data, leaf_hash(data)[:16].hex(), index),
    )


def rebuild_tree(state, signer=None):
    origin, tree = checkpoint(state).origin, Frontier()
    sql(state, "DELETE FROM nodes")
    for (data,) in sql(state, "SELECT envelope FROM entries ORDER BY position"):
        for node in tree.append(leaf_hash(data)):
            sql(state, "INSERT INTO nodes VALUES (?, ?, ?)", *node)
    if signer:
        head = Checkpoint.sign(origin, tree.size, tree.root, signer)
        sql(state, "UPDATE head SET checkpoint = ?", head.text)


def sign_with_another_key(state):
    keyring = Keyring(state.folder / "thief")
    keyring.generate()
    forge(state, 3, signer_of(keyring))
    rebuild_tree(state, signer_of(keyring))


def replace_the_log(state):
    shutil.rmtree(state.folder)
    record(Ledger(state.folder))


def rewrite_one_with_the_key(state):
    forge(state, 3, signer_of(state.keyring))
    rebuild_tree(state, signer_of(state.keyring))


def truncate_with_the_key(state):
    sql(
        state,
        """DELETE FROM entries WHERE position > 4; DELETE FROM attachments WHERE entry > 4;
        DELETE FROM blobs WHERE sha256 NOT IN (SELECT sha256 FROM attachments)""",
    )
    rebuild_tree(state, signer_of(state.keyring))


def rewrite_the_end_with_the_key(state):
    truncate_with_the_key(state)
    for _ in range(3):
        record(Ledger(state.folder))


def undo_an_erasure(state):
    erase(state, "admin", "A", None)
    sql(
        state,
        f"""UPDATE attachments SET erased_by = NULL WHERE entry = 1;
        ATTACH '{state.folder / "before.sqlite"}' AS old;
        INSERT OR IGNORE INTO blobs SELECT * FROM old.blobs""",
    )


def blame_another_erasure(state):
    erase(state, "admin", "A", None)
    sql(state, "UPDATE attachments SET erased_by = 7 WHERE entry = 2")


def garble_an_erasure(state):
    erase(state, "admin", "A", None)
    sql(state, "UPDATE entries SET envelope = x'00' WHERE position = 7")


def sign_another_root(state):
    head = Checkpoint.sign(checkpoint(state).origin, 7, bytes(32), signer_of(state.keyring))
    sql(state, "UPDATE head SET checkpoint = ?", head.text)


def edit_an_index(state):
    """The table is untouched, but a search for the subject would miss an entry."""
    sql(
        state,
        """DROP INDEX entries_by_subject;
        CREATE INDEX entries_by_subject ON entries (subject) WHERE position != 3 AND position > 0;
        PRAGMA writable_schema = ON;
        UPDATE sqlite_schema SET sql = replace(sql, 'position != 3 AND position > 0',
            'subject IS NOT NULL')""",
    )


TAMPERINGS = {
    "edit": (lambda state: forge(state, 3), 3, "bad_signature", "does not match"),
    "edit, and mend the tree": (
        lambda s: (forge(s, 3), rebuild_tree(s)),
        3,
        "bad_signature",
        "does not match",
    ),
    "delete": ("DELETE FROM entries WHERE position = 3", 3, "missing_entry", "the next is 4"),
    "delete the first": (
        "DELETE FROM entries WHERE position = 0",
        0,
        "missing_entry",
        "the next is 1",
    ),
    "delete all": ("DELETE FROM entries", 0, "missing_entry", "checkpoint has 7"),
    "delete, and close the gap": (
        """DELETE FROM entries WHERE position = 3;
        UPDATE entries SET position = position - 1 WHERE position > 3""",
        3,
        "misplaced",
        "as entry 4",
    ),
    "reorder": (
        """UPDATE entries SET position = 99 WHERE position = 2;
        UPDATE entries SET position = 2 WHERE position = 4;
        UPDATE entries SET position = 4 WHERE position = 99""",
        2,
        "misplaced",
        "as entry 4",
    ),
    "duplicate over another": (
        f"REPLACE INTO entries SELECT 4, {COLUMNS} FROM entries WHERE position = 3",
        4,
        "misplaced",
        "as entry 3",
    ),
    "duplicate at the end": (
        f"INSERT INTO entries SELECT 7, {COLUMNS} FROM entries WHERE position = 3",
        7,
        "bad_tree",
        "beyond",
    ),
    "swap audio": (
        f"""UPDATE blobs
        SET packed = (SELECT packed FROM blobs WHERE sha256 = {AUDIO.format(5)})
        WHERE sha256 = {AUDIO.format(2)}""",
        2,
        "bad_attachment",
        "its audio attachment",
    ),
    "point at other audio": (
        f"UPDATE attachments SET sha256 = {AUDIO.format(5)} WHERE entry = 2 AND name = 'audio'",
        2,
        "bad_attachment",
        "not the signed ones",
    ),
    "remove audio": (
        f"DELETE FROM blobs WHERE sha256 = {AUDIO.format(2)}",
        2,
        "missing_attachment",
        "its audio attachment is gone",
    ),
    "claim an erasure": (
        "UPDATE attachments SET erased_by = 6 WHERE entry = 2",
        2,
        "missing_attachment",
        "no erasure logged",
    ),
    "blame another erasure": (blame_another_erasure, 2, "missing_attachment", "no erasure logged"),
    "undo an erasure": (undo_an_erasure, 7, "not_erased", "entry 1, which is back"),
    "plant audio": (
        "INSERT INTO blobs VALUES ('00', 0, x'00')",
        None,
        "stray_data",
        "1 pieces of erased or unsigned content, not 0",
    ),
    **{
        f"edit the {column} column": (
            f"UPDATE entries SET {column} = 'x' WHERE position = 3",
            3,
            "bad_column",
            "column says 'x'",
        )
        for column in Row._fields
        if column not in ("position", "envelope")
    },
    "edit a search index": (edit_an_index, None, "damaged", "entries_by_subject"),
    "put a view in a table's place": (
        "ALTER TABLE entries RENAME TO kept; CREATE VIEW entries AS SELECT * FROM kept",
        None,
        "damaged",
        "tables",
    ),
    "edit the tree": (
        "UPDATE nodes SET hash = zeroblob(32) WHERE level = 1",
        1,
        "bad_tree",
        "stored tree",
    ),
    "plant a node": (
        "INSERT INTO nodes VALUES (9, 0, x'00')",
        None,
        "stray_data",
        "12 tree nodes, not 11",
    ),
    "plant an attachment": (
        "INSERT INTO attachments VALUES (0, 'audio', '', NULL)",
        None,
        "stray_data",
        "19 attachments, not 18",
    ),
    "sign another root": (sign_another_root, None, "bad_tree", "signed over other entries"),
    "garble an erasure": (garble_an_erasure, 7, "malformed", "DSSE"),
    "overwrite the file": (
        lambda state: state.log_file.write_bytes(b"x" * 999),
        None,
        "damaged",
        "not a database",
    ),
    "remove the checkpoint": ("DELETE FROM head", None, "bad_checkpoint", "is missing"),
    "truncate": ("DELETE FROM entries WHERE position > 4", 5, "missing_entry", "checkpoint has 7"),
    "sign with another key": (sign_with_another_key, 3, "wrong_key", "should be signed by"),
    "replace the log": (replace_the_log, 0, "wrong_key", "no key that you brought"),
    "rewrite one entry with the key": (rewrite_one_with_the_key, 4, "rewritten", "another history"),
}

SEEN_ONLY_WITH_A_KEPT_CHECKPOINT = {
    "roll back": (lambda s: shutil.copy(s.folder / "before.sqlite", s.log_file), 7, "rolled_back"),
    "truncate with the key": (truncate_with_the_key, 5, "rolled_back"),
    "rewrite the end with the key": (rewrite_the_end_with_the_key, None, "rewritten"),
}


@pytest.fixture(autouse=True)
def earlier_copy(state, records):
    shutil.copy(state.log_file, state.folder / "before.sqlite")


@pytest.mark.parametrize(("tamper", "entry", "code", "words"), TAMPERINGS.values(), ids=TAMPERINGS)
def test_tampering_is_found(state, trust, tamper, entry, code, words):
    tamper(state) if callable(tamper) else sql(state, tamper)
    with refused(code, words, entry):
        verify_log(state, trust)


@pytest.mark.parametrize(
    ("tamper", "entry", "code"),
    SEEN_ONLY_WITH_A_KEPT_CHECKPOINT.values(),
    ids=SEEN_ONLY_WITH_A_KEPT_CHECKPOINT,
)
def test_a_kept_checkpoint_finds_the_rest(ledger, state, trust, tamper, entry, code):
    ledger.record_event("stop")
    watchful = replace(trust, checkpoints=[checkpoint(state)])
    verify_log(state, watchful)
    tamper(state)
    verify_log(state, trust)
    with pytest.raises(VerificationError) as raised:
        verify_log(state, watchful)
    assert (raised.value.entry, raised.value.code) == (entry, code)


def test_a_log_extends_all_its_checkpoints_and_no_other_logs(ledger, state, trust, tmp_path):
    kept = [checkpoint(state), ledger.record_event("stop") and checkpoint(state)]
    ledger.record_event("start")
    assert verify_log(state, replace(trust, checkpoints=kept)).checkpoint.size == 9
    with pytest.raises(VerificationError, match="but this is"):
        verify_log(state, replace(trust, checkpoints=[checkpoint(Ledger(tmp_path / "b").state)]))


def test_an_edited_row_is_not_shown(state):
    sql(state, "UPDATE entries SET subject = 'B' WHERE position = 3")
    with pytest.raises(VerificationError, match="entry 3: its subject column says 'B'"):
        entries(state, subject="B")


def test_a_changed_byte_of_the_database_is_found_or_changes_nothing(state, trust):
    whole, data, found = entries(state), state.log_file.read_bytes(), 0
    used = [n for n, byte in enumerate(data) if byte and (n % 4096 < 200 or n % 13 == 0)]
    for n in random.Random(0).sample(used, 200):
        state.log_file.write_bytes(data[:n] + bytes([data[n] ^ 0x81]) + data[n + 1 :])
        try:
            verify_log(state, trust)
        except (VerificationError, StateError):
            found += 1
        else:
            assert entries(state) == whole
    assert found > 100
