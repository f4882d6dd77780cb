"""Handing each passed, real take to the next system once, and passing on later amendments.

Each destination has a journal in the state folder. New entries of the log put takes in its queue,
and a take leaves the queue only when the destination has it as it now stands.
"""

import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from device_io.errors import CodedError
from qgate.evidence.amendments import Amendment, Standing
from qgate.evidence.errors import StateError, VerificationError
from qgate.evidence.formats.entry import CORRECTION, VOID, Entry
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.recorder import standing_in
from qgate.evidence.storage import database
from qgate.evidence.storage.files import explained, keep_owner, make_folder
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State
from qgate.evidence.verification.reader import LogReader, read_log
from qgate.programme.delivery.fhir import FhirDestination
from qgate.programme.delivery.folder import FolderDestination
from qgate.programme.delivery.parcel import Parcel
from qgate.programme.store import safe_name
from qgate.reports.cases import decision_case

_JOURNAL = """
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS cursor (one INTEGER PRIMARY KEY, position INTEGER, id TEXT);
CREATE TABLE IF NOT EXISTS takes (
    id TEXT PRIMARY KEY, due INTEGER, tried INTEGER DEFAULT 0, sent TEXT, name TEXT,
    duplicate_of TEXT
);
CREATE INDEX IF NOT EXISTS takes_due ON takes (due) WHERE due IS NOT NULL;
CREATE INDEX IF NOT EXISTS takes_held ON takes (duplicate_of) WHERE duplicate_of IS NOT NULL;
"""
"""`due` orders the queue, and is null for a take that is not in it. See `Parcel` for the rest."""


@dataclass
class Delivered:
    takes: int = 0
    amendments: int = 0
    held_back: list[str] = field(default_factory=list)
    """Why each passed take that will not be sent was left out."""
    failed: list[str] = field(default_factory=list)
    """Why each take that stays in the queue could not be sent."""


def deliver(state: State, url: str) -> Delivered:
    """Bring a destination up to date. A take that it refuses holds back no other."""
    with read_log(state) as log:
        origin = log.chain.origin
    is_server = url.startswith(("http://", "https://"))
    destination = FhirDestination(url) if is_server else FolderDestination(url, origin)
    done, keys = Delivered(), state.own_keys()
    with _journal(state, destination.address) as journal:
        destination.settle(journal)
        with read_log(state) as log, journal:
            _enqueue(log, journal)
        queue = "SELECT id, tried, sent, name FROM takes WHERE due IS NOT NULL ORDER BY due"
        for record, tried, sent, name in journal.execute(queue).fetchall():
            try:
                with read_log(state) as log:
                    parcel = _parcel(log, record, keys, sent, name, tried=bool(tried))
                _hand_over(parcel, destination, journal, done)
            except _HeldBackError as why:
                done.held_back.append(f"record {record}: {why}")
                with journal:
                    update = "UPDATE takes SET due = NULL, duplicate_of = ? WHERE id = ?"
                    journal.execute(update, (why.original, record))
            except StateError:
                raise
            except CodedError as error:
                done.failed.append(f"record {record}: {error}")
    return done


class _HeldBackError(Exception):
    """A take leaves the queue unsent. A duplicate comes back if its original is voided."""

    def __init__(self, why: str, original: str | None = None) -> None:
        super().__init__(why)
        self.original = original


def _parcel(
    log: LogReader,
    record: str,
    keys: Sequence[PublicKey],
    sent: str | None,
    name: str,
    *,
    tried: bool,
) -> Parcel:
    if (row := log.rows.newest(Query(id_prefix=record))) is None:
        raise _HeldBackError("it was lost when the log was restored")
    if log.open(row).compromised:
        raise _HeldBackError("it rests on a compromised key")
    case = decision_case(log, record, keys)
    if (entry := case.entry) is None or case.faults:
        raise VerificationError("unverified", case.faults[0])
    if not (sent or case.standing.voided):
        if (original := entry.summary.duplicate_of) and not _is_void(log, original):
            why = f"its samples are those of record {original}, of another patient or site"
            raise _HeldBackError(why, original)
        if "audio" not in case.held:
            raise _HeldBackError("its audio was erased")
    return Parcel(case, entry, name if sent else _name(entry, case.standing), sent, tried)


def _is_void(log: LogReader, record: str) -> bool:
    return standing_in(log, log.find(record)).voided


def _hand_over(
    parcel: Parcel,
    destination: FolderDestination | FhirDestination,
    journal: sqlite3.Connection,
    done: Delivered,
) -> None:
    record, sent, is_void = parcel.entry.id, parcel.sent, parcel.standing.voided
    if not is_void:
        with journal:
            journal.execute("UPDATE takes SET tried = TRUE WHERE id = ?", (record,))
    if sent != parcel.version and destination.send(parcel):
        done.amendments += bool(sent or is_void)
        done.takes += not (sent or is_void)
        sent = parcel.version
    with journal:
        update = "UPDATE takes SET due = NULL, sent = ?, name = ? WHERE id = ?"
        journal.execute(update, (sent, parcel.name, record))
    destination.settle(journal)


def _enqueue(log: LogReader, journal: sqlite3.Connection) -> None:
    """Queue the passed, real takes that are new, and the known ones that have been amended."""
    size = log.checkpoint().size
    position, last_id = journal.execute("SELECT position, id FROM cursor").fetchone() or (size, "")
    # After a restore the cursor is of another history, so the whole log is read again.
    first = position + 1 if position < size and log.rows.at(position).id == last_id else 0
    for row in log.rows.search(Query(first=first, kind="decision", verdict="pass")):
        # Its signature is checked when it is sent, so that a bad one is reported every time.
        if row.unverified_entry().summary.source not in ("simulated", "replayed"):
            insert = "INSERT OR IGNORE INTO takes (id, due) VALUES (?, ?)"
            journal.execute(insert, (row.id, row.position))
    for kind in (VOID, CORRECTION):
        for entry in log.entries(Query(first=first, kind=kind)):
            for record in entry.details(Amendment).decisions:
                update = "UPDATE takes SET due = coalesce(due, ?) WHERE id = ? OR duplicate_of = ?"
                journal.execute(update, (entry.index, record, record))
    last = log.rows.at(size - 1)
    journal.execute("REPLACE INTO cursor VALUES (1, ?, ?)", (last.position, last.id))


@contextmanager
def _journal(state: State, address: str) -> Iterator[sqlite3.Connection]:
    stem = state.folder / "deliveries" / hashlib.sha256(address.encode()).hexdigest()[:16]
    path, lock = stem.with_suffix(".sqlite"), stem.with_suffix(".lock")
    with explained(stem.parent):
        make_folder(stem.parent)
        for each in (path, lock):
            each.touch(mode=0o600)
            keep_owner(each)
    # The lock also turns the journal's own errors into ones that name the folder.
    with database.exclusive(lock), closing(sqlite3.connect(path)) as journal:
        journal.executescript(_JOURNAL)
        yield journal


def _name(entry: Entry, standing: Standing) -> str:
    day, clock = entry.time[:10], entry.time[11:19].replace(":", "")
    labels = (safe_name(each or "unknown") for each in (standing.subject, entry.summary.site))
    return "_".join([f"{day}T{clock}Z", *labels, entry.id[:12]])
