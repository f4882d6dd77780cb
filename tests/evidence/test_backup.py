import shutil
import threading

import pytest

from qgate.evidence.errors import VerificationError
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.events import Selection
from qgate.evidence.key_rotation import mark_compromised, rotate_key
from qgate.evidence.ledger import Ledger
from qgate.evidence.maintenance import back_up, restore
from qgate.evidence.storage.keyring import Keyring
from qgate.evidence.storage.state import State
from qgate.evidence.verification.log import verify_log
from qgate.evidence.verification.reader import read_log
from tests.evidence.clinic import checkpoint, entries, kinds, record, refused, sql
from tests.evidence.forgery import FIRST

pytestmark = pytest.mark.requirement("EVID-014")


def test_a_backup_taken_under_load_restores_and_carries_on(ledger, records, trust, tmp_path):
    rotate_key(ledger.state, "admin", None)
    done = threading.Event()

    def keep_writing():
        while not done.wait(0.002):
            record(ledger)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        size = back_up(ledger.state, tmp_path / "backup", "admin").checkpoint.size
    finally:
        done.set()
        writer.join()
    original = entries(ledger.state)
    shutil.rmtree(ledger.state.folder)

    state = State(tmp_path / "restored", ledger.state.clock)
    restore(tmp_path / "backup", state, "admin")
    record(Ledger(state.folder, clock=state.clock))
    assert entries(state)[:size] == original[:size]
    assert kinds(state)[8:size].count("backup") == 1
    assert kinds(state)[size:] == ["restore", "decision"]
    assert verify_log(state, trust).checkpoint.size == size + 2
    with read_log(state) as log:
        assert log.attachment(records[0].entry, "audio") == records[0].audio


def test_a_log_is_never_replaced(state, tmp_path):
    back_up(state, tmp_path / "backup", "admin")
    with refused("log_exists", "never replaced"):
        back_up(state, tmp_path / "backup", "admin")
    with refused("log_exists", "never replaced"):
        restore(tmp_path / "backup", state, "admin")


def test_an_altered_backup_is_not_restored(state, records, tmp_path):
    back_up(state, tmp_path / "backup", "admin")
    sql(State(tmp_path / "backup"), "DELETE FROM entries WHERE position = 2")
    target = State(tmp_path / "restored")
    with pytest.raises(VerificationError, match="entry 2"):
        restore(tmp_path / "backup", target, "admin")
    assert not [*target.folder.glob("log*"), *target.keyring.files()]


def test_a_kept_checkpoint_shows_that_a_backup_is_stale(ledger, tmp_path):
    back_up(ledger.state, tmp_path / "backup", "admin")
    record(ledger)
    with pytest.raises(VerificationError, match="rolled back"):
        restore(
            tmp_path / "backup", State(tmp_path / "new"), "admin", kept=[checkpoint(ledger.state)]
        )


def test_a_backup_on_a_disk_with_no_permissions_restores(state, tmp_path):
    back_up(state, tmp_path / "backup", "admin")
    State(tmp_path / "backup").keyring.files()[0].chmod(0o777)
    restore(tmp_path / "backup", State(tmp_path / "new", state.clock), "admin")
    assert kinds(State(tmp_path / "new")) == ["log_created", "backup", "restore"]


def test_both_ways_are_logged_and_report_progress_whatever_an_earlier_try_left(state, tmp_path):
    backup, restored, totals = tmp_path / "backup", State(tmp_path / "new", state.clock), []
    Keyring(backup / "keys").save(
        state.keyring.files()[0].name, state.keyring.files()[0].read_bytes()
    )
    (backup / "log.copying").write_bytes(b"half a page" * 99)
    back_up(state, backup, "admin", lambda _, total: totals.append(total))
    found = restore(backup, restored, "clerk", progress=lambda _, total: totals.append(total))
    assert (totals, found.checkpoint.size) == ([2] * 4, 2)
    assert [(e.kind, e.actor, e.predicate["details"]) for e in entries(restored)[1:]] == [
        ("backup", "admin", {}),
        ("restore", "clerk", {}),
    ]


def test_a_log_with_a_compromised_key_can_still_be_backed_up_and_restored(state, signed, tmp_path):
    mark_compromised(state, "admin", state.own_keys()[0].id, 0)
    assert back_up(state, tmp_path / "backup", "admin").distrusted == (range(1, 2),)
    assert restore(tmp_path / "backup", State(tmp_path / "new"), "admin").distrusted == (
        range(1, 2),
    )
    assert export_bundle(state, tmp_path / "b.zip", "admin", Selection()) == 1


def test_a_restore_that_could_not_be_trusted_or_carried_on_is_refused(state, trust, tmp_path):
    backup, target = tmp_path / "backup", State(tmp_path / "new")
    with refused("no_log", str(backup)):
        restore(backup, target, "admin")
    back_up(state, backup, "admin")
    with refused("bad_actor", "1 to 256"):
        restore(backup, target, "")
    assert not target.folder.exists()
    with refused("wrong_key", "no key that you brought", entry=0):
        restore(backup, target, "admin", [FIRST.public])
    shutil.rmtree(backup / "keys")
    with refused("key_missing", "is not in"):
        restore(backup, target, "admin", trust.keys)
    assert not target.log_file.exists()


def test_a_backup_with_nowhere_to_go_is_not_logged(state):
    with refused("log_exists", "never replaced"):
        back_up(state, state.folder, "admin")
    with refused("state_unusable", str(state.log_file)):
        back_up(state, state.log_file, "admin")
    assert kinds(state) == ["log_created"]
