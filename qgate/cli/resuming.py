"""Carrying on a run over many files that was cut short, without signing anything twice.

Every record of a run holds a mark made from the run's secret and the file, and the ledger signs a
mark only once. So all that must outlive a crash is the secret.
"""

import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from qgate.evidence.formats.request import RequestMark
from qgate.evidence.storage.files import explained, make_folder, sync_folder


@dataclass(frozen=True)
class Run:
    secret: str
    is_resumed: bool = False

    def mark(self, paths: Sequence[str], file_sha256: Sequence[str]) -> RequestMark:
        """The secret keeps the paths, which may hold names, from being guessed."""
        content = _digest(*file_sha256)
        return RequestMark(key_sha256=_digest(self.secret, *paths, content), content_sha256=content)


@contextmanager
def resumable(state_folder: Path, *request: object) -> Iterator[Run]:
    """The unfinished run of the same request, or a new one. It is finished if the block is."""
    path = state_folder / "runs" / f"{_digest(*request)}.sqlite"
    with explained(state_folder):
        make_folder(path.parent)
    with closing(sqlite3.connect(path, timeout=0)) as database:
        try:
            run = _claim(database)
        except sqlite3.OperationalError:
            # The same request is running now, so this one is meant as another.
            yield Run(secrets.token_hex())
            return
        sync_folder(path.parent)
        yield run
    with suppress(FileNotFoundError):
        path.unlink()


def _claim(database: sqlite3.Connection) -> Run:
    """The lock is held until the connection closes, or its process dies."""
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    with database:
        database.execute("BEGIN EXCLUSIVE")
        database.execute("CREATE TABLE IF NOT EXISTS run (secret TEXT NOT NULL)")
        if found := database.execute("SELECT secret FROM run").fetchone():
            return Run(found[0], is_resumed=True)
        run = Run(secrets.token_hex())
        database.execute("INSERT INTO run VALUES (?)", (run.secret,))
        return run


def _digest(*parts: object) -> str:
    return sha256(ascii(parts).encode()).hexdigest()
