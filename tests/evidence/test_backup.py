import shutil
import threading

import pytest

from device_io.errors import InputError
from qgate.evidence.audit.log import verify_log
from qgate.evidence.audit.reader import read_log
from qgate.evidence.backup import back_up, restore
from qgate.evidence.custody import rotate_key
from qgate.evidence.errors import VerificationError
from qgate.evidence.ledger import Ledger
from qgate.evidence.storage.state import State
from tests.evidence.clinic import checkpoint, entries, kinds, record, sql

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
        assert log.attachment(log.find(records[0].id), "audio") == records[0].audio


def test_a_log_is_never_replaced(state, tmp_path):
    back_up(state, tmp_path / "backup", "admin")
    with pytest.raises(InputError, match="never replaced"):
        back_up(state, tmp_path / "backup", "admin")
    with pytest.raises(InputError, match="never replaced"):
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
