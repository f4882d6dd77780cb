"""Connections to the log's database. Each lasts one operation, so threads and forks share none."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from qgate.evidence.errors import StateError
from qgate.evidence.storage import schema

PATIENCE_S = 60
FLUSH_PATIENCE_MS = 2000
"""Short, because writers wait while a flush does."""


@contextmanager
def exclusive(lock: Path) -> Iterator[None]:
    """Be the only writer, of the keys as well as the database.

    The lock is an empty database: SQLite's locks hold between threads and between processes on
    every platform, and die with their holder.
    """
    with closing(sqlite3.connect(lock, timeout=PATIENCE_S, isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def writing(path: Path) -> Iterator[sqlite3.Connection]:
    """One transaction, on the disk by the time the block ends. The caller holds the lock."""
    with closing(_connect(path, "mode=rw")) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA fullfsync = ON")  # macOS otherwise stops at the drive's cache.
        connection.execute("PRAGMA secure_delete = ON")
        connection.execute("BEGIN IMMEDIATE")
        schema.migrate(connection)
        yield connection
        connection.execute("COMMIT")


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One unchanging view of the log, which holds up no writer."""
    # On read-only media SQLite cannot make its side files, and has no need of them.
    frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    with closing(_connect(path, "immutable=1" if frozen else "mode=rw")) as connection:
        connection.execute("PRAGMA query_only = ON")
        connection.execute("BEGIN")
        yield connection


def flush_journal(path: Path) -> bool:
    """Empty the write-ahead log of old pages. False if a reader still needs them."""
    with closing(_connect(path, "mode=rw")) as connection:
        connection.execute(f"PRAGMA busy_timeout = {FLUSH_PATIENCE_MS}")
        return not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]


def _connect(path: Path, options: str) -> sqlite3.Connection:
    connection = sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}", uri=True, timeout=PATIENCE_S, isolation_level=None
    )
    try:
        connection.execute("PRAGMA trusted_schema = OFF")
        if (found := schema.version(connection)) > len(schema.MIGRATIONS):
            raise StateError(
                "state_too_new",
                f"{path} has schema {found}, and this qgate reads up to {len(schema.MIGRATIONS)}. "
                "Upgrade qgate.",
            )
    except BaseException:
        connection.close()
        raise
    return connection
