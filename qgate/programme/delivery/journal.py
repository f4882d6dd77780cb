"""What each destination has been sent, and what waits for it. It lies in the state folder."""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from qgate.evidence.storage import database
from qgate.evidence.storage.files import explained, keep_owner, make_folder
from qgate.evidence.storage.state import State
from qgate.programme.delivery.parcel import Sent

# As release 1.1.0 made it. `due` orders the queue, and is null for a record that is not in it.
_SCHEMA = """
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS cursor (one INTEGER PRIMARY KEY, position INTEGER, id TEXT);
CREATE TABLE IF NOT EXISTS takes (
    id TEXT PRIMARY KEY, due INTEGER, tried INTEGER DEFAULT 0, sent TEXT, name TEXT,
    duplicate_of TEXT
);
CREATE INDEX IF NOT EXISTS takes_due ON takes (due) WHERE due IS NOT NULL;
"""
# That release numbered files by position, and missed some changes, so the log is read again.
_UPGRADE = """
BEGIN;
ALTER TABLE takes ADD COLUMN number INTEGER DEFAULT 0;
UPDATE takes SET number = (SELECT position FROM cursor) WHERE sent != id;
DELETE FROM cursor;
PRAGMA user_version = 1;
COMMIT;
"""


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def cursor(self) -> tuple[int, str]:
        """The position and the id of the last entry that was read."""
        return self._db.execute("SELECT position, id FROM cursor").fetchone() or (0, "")

    def enqueue(
        self, new: Iterable[tuple[str, int]], changed: Iterable[str] | None, cursor: tuple[int, str]
    ) -> None:
        """Queue new records by position, and known ones that changed. None stands for all."""
        requeue = "UPDATE takes SET due = coalesce(due, 0)"
        with self._db:
            if changed is None:
                self._db.execute(requeue)
            self._db.executemany(f"{requeue} WHERE id = ?", ((each,) for each in changed or ()))
            self._db.executemany("INSERT OR IGNORE INTO takes (id, due) VALUES (?, ?)", new)
            self._db.execute("REPLACE INTO cursor VALUES (1, ?, ?)", cursor)

    def queue(self) -> list[str]:
        query = "SELECT id FROM takes WHERE due IS NOT NULL ORDER BY due, rowid"
        return [record for (record,) in self._db.execute(query)]

    def sent(self, record: str) -> Sent:
        query = "SELECT sent, name, number, tried FROM takes WHERE id = ?"
        return Sent(*(self._db.execute(query, (record,)).fetchone() or (None, None, 0, 0)))

    def note(self, record: str, sent: Sent, *, is_done: bool = True) -> None:
        update = "UPDATE takes SET sent = ?, name = ?, number = ?, tried = ?"
        with self._db:
            self._db.execute(f"{update}{', due = NULL' * is_done} WHERE id = ?", (*sent, record))


@contextmanager
def open_journal(state: State, address: str) -> Iterator[Journal]:
    stem = state.folder / "deliveries" / hashlib.sha256(address.encode()).hexdigest()[:16]
    path, lock = stem.with_suffix(".sqlite"), stem.with_suffix(".lock")
    with explained(stem.parent):
        make_folder(stem.parent)
        for each in (path, lock):
            each.touch(mode=0o600)
            keep_owner(each)
    # The lock also turns the journal's own errors into ones that name the folder.
    with database.exclusive(lock), closing(sqlite3.connect(path)) as connection:
        connection.executescript(_SCHEMA)
        if not database.schema_version(connection):
            connection.executescript(_UPGRADE)
        yield Journal(connection)
