"""The tables. A released step never changes: a new schema is a new step at the end.

They ask nothing of SQLite that came after 3.31, which long-lived Linux releases still ship.
"""

import sqlite3

# Only an entry's envelope is evidence. The other columns are copies, for searching.
_SCHEMA_1 = """
PRAGMA application_id = 0x71676174;
CREATE TABLE entries (
    position INTEGER PRIMARY KEY, id TEXT NOT NULL, kind TEXT NOT NULL, time TEXT NOT NULL,
    actor TEXT NOT NULL, subject TEXT, site TEXT, device TEXT, verdict TEXT, reasons TEXT,
    envelope BLOB NOT NULL
);
CREATE INDEX entries_by_id ON entries (id);
CREATE INDEX entries_by_kind ON entries (kind);
CREATE INDEX entries_by_time ON entries (time);
CREATE INDEX entries_by_subject ON entries (subject) WHERE subject IS NOT NULL;
CREATE TABLE nodes (
    level INTEGER, position INTEGER, hash BLOB NOT NULL, PRIMARY KEY (level, position)
) WITHOUT ROWID;
CREATE TABLE head (one INTEGER PRIMARY KEY CHECK (one = 1), checkpoint TEXT NOT NULL);
CREATE TABLE attachments (
    entry INTEGER, name TEXT, sha256 TEXT NOT NULL, erased_by INTEGER, PRIMARY KEY (entry, name)
) WITHOUT ROWID;
CREATE INDEX attachments_by_digest ON attachments (sha256, erased_by);
CREATE TABLE blobs (
    sha256 TEXT NOT NULL, part INTEGER NOT NULL, deflated BLOB NOT NULL, PRIMARY KEY (sha256, part)
)
"""

_SCHEMA_2 = """
ALTER TABLE blobs RENAME COLUMN deflated TO packed;
ALTER TABLE entries ADD COLUMN examination TEXT;
ALTER TABLE entries ADD COLUMN request TEXT;
CREATE INDEX entries_by_examination ON entries (examination) WHERE examination IS NOT NULL;
CREATE UNIQUE INDEX entries_by_request ON entries (request) WHERE request IS NOT NULL
"""

MIGRATIONS = [_SCHEMA_1, _SCHEMA_2]


def version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection) -> None:
    """Take the remaining steps, inside the caller's transaction."""
    for step in range(version(connection), len(MIGRATIONS)):
        # Not `executescript`, which would commit.
        for statement in MIGRATIONS[step].split(";"):
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {step + 1}")


def is_as_released(connection: sqlite3.Connection) -> bool:
    """False if, say, a view stands in for a table to show one reader what another is not shown."""
    # SQLite's own tables, such as the statistics of ANALYZE, change no answer.
    query = "SELECT type, name, sql FROM sqlite_master WHERE name NOT GLOB 'sqlite_*' ORDER BY name"
    model = sqlite3.connect(":memory:")
    try:
        migrate(model)
        return model.execute(query).fetchall() == connection.execute(query).fetchall()
    finally:
        model.close()
