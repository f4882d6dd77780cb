"""Writing files that only their owner can read, and that survive a power cut."""

import errno
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from qgate.evidence.errors import StateError

_DISK_FULL = "The disk is full, so nothing was written to {}. Free some space and try again."


def make_folder(folder: Path) -> None:
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for each in missing:
        sync_folder(each.parent)


def sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is. Windows cannot open a folder to sync it."""
    if os.name != "posix":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears complete and durable, or not at all."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".part")
    try:
        with os.fdopen(descriptor, "w+b") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(name).replace(path)
        sync_folder(path.parent)
    finally:
        Path(name).unlink(missing_ok=True)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure of the disk or the database into its cause and its remedy."""
    try:
        yield
    except sqlite3.Error as error:
        raise _database_error(path, error) from error
    except UnicodeDecodeError as error:  # SQLite's message quotes a schema that is no longer text.
        raise _database_error(path, sqlite3.DatabaseError("its schema is unreadable")) from error
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise StateError("disk_full", _DISK_FULL.format(path)) from error
        raise StateError(
            "state_unusable",
            f"Cannot use {path}: {error.strerror}. Check the path and its permissions.",
        ) from error


def _database_error(path: Path, error: sqlite3.Error) -> StateError:
    match getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF:
        case sqlite3.SQLITE_FULL:
            return StateError("disk_full", _DISK_FULL.format(path))
        case sqlite3.SQLITE_BUSY:
            return StateError("state_busy", f"Another process is holding {path}. Try again.")
        case sqlite3.SQLITE_IOERR | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY:
            return StateError(
                "state_unusable",
                f"Cannot use {path}: {error}. Check that its disk is not full or failing, "
                "and that you may write there.",
            )
        case _:
            return StateError(
                "state_damaged",
                f"The log in {path} is damaged: {error}. Keep it, and restore a backup elsewhere.",
            )
