"""Handing each passed, real take to the next system once, and passing on later amendments.

Each destination has a journal in the state folder. New entries of the log put takes in its queue,
and a take leaves the queue only when the destination has it as it now stands.

A folder's files are first written under hidden names, then journalled, and only then renamed. So a
take arrives once even if a kill comes at any step and the next system removes files as they come.
A FHIR server is sent conditional requests, which do no harm when they are repeated.
"""

import hashlib
import json
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from http.client import HTTPException
from urllib.parse import urlsplit
from urllib.request import (
    HTTPHandler,
    HTTPSHandler,
    OpenerDirector,
    ProxyHandler,
    Request,
)

from device_io.errors import CodedError, InputError
from qgate.evidence.amendments import Amendment, Standing
from qgate.evidence.errors import StateError, VerificationError
from qgate.evidence.formats.entry import CORRECTION, VOID, Entry
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.recorder import standing_in
from qgate.evidence.storage import database
from qgate.evidence.storage.files import explained, keep_owner, make_folder, sync_folder
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State
from qgate.evidence.verification.reader import LogReader, read_log
from qgate.programme.store import local_folder, log_folder, make_within, safe_name
from qgate.reports.cases import Case, decision_case
from qgate.reports.fhir import MEDIA_TYPE, fhir_bundle
from qgate.reports.fhir.elements import Json

TOKEN_VARIABLE = "QGATE_FHIR_TOKEN"  # noqa: S105 - a variable's name
RETRY_AFTER_S = (1.0, 4.0, 15.0)
_RESOURCE = "urn:qgate:resource"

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


@dataclass(frozen=True)
class Parcel:
    """A take to hand over, as it now stands."""

    case: Case
    entry: Entry
    name: str
    """The stem of its files, which stays as it was first delivered."""
    sent: str | None
    """The version that has arrived, if any."""
    tried: bool
    """Some version may have arrived."""

    @property
    def standing(self) -> Standing:
        return self.case.standing

    @property
    def version(self) -> str:
        """The id of its last amendment, or else its own."""
        return (self.entry, *self.standing.amendments)[-1].id


@dataclass
class Delivered:
    takes: int = 0
    amendments: int = 0
    held_back: list[str] = field(default_factory=list)
    """Why each passed take that will not be sent was left out."""
    failed: list[str] = field(default_factory=list)
    """Why each take that stays in the queue could not be sent."""


class FolderDestination:
    def __init__(self, url: str, origin: str) -> None:
        self._folder = local_folder(url, "a folder, or the https:// base of a FHIR server")
        self.address = str(self._folder.resolve())
        self._staged = self._folder / f".qgate-{log_folder(origin)[:8]}"

    def send(self, parcel: Parcel) -> bool:
        """Write the files under hidden names, and say if there was anything to write."""
        if parcel.sent:
            files = {f"{parcel.name}.{_last_amendment(parcel)}.json": _description(parcel)}
        elif parcel.standing.voided:
            return False
        else:
            audio = parcel.case.held["audio"]
            files = {f"{parcel.name}.wav": audio, f"{parcel.name}.json": _description(parcel)}
        with explained(self._folder):
            for name, content in files.items():
                with (self._staged / f"{parcel.entry.id}{parcel.version}{name}").open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            sync_folder(self._staged)
        return True

    def settle(self, journal: sqlite3.Connection) -> None:
        """Reveal the files that the journal counts as sent, each WAV before its JSON."""
        with explained(self._folder):
            make_within(self._folder)
            make_within(self._staged)
            for path in sorted(self._staged.glob("[!.]*"), key=lambda p: p.suffix != ".wav"):
                take, version, name = path.name[:32], path.name[32:64], path.name[64:]
                query = "SELECT 1 FROM takes WHERE id = ? AND sent = ?"
                if journal.execute(query, (take, version)).fetchone():
                    path.replace(self._folder / name)
                    sync_folder(self._folder)
                else:
                    path.unlink()


class FhirDestination:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.username or parts.query or not parts.hostname:
            raise InputError(
                "bad_url", f"Give the server's base address alone, and a token in {TOKEN_VARIABLE}."
            )
        is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        if parts.scheme == "http" and not is_local:
            raise InputError("bad_url", "Patients' recordings leave this machine only by https://.")
        self.address = url.rstrip("/")
        self._headers = {"Content-Type": MEDIA_TYPE, "Accept": MEDIA_TYPE}
        self._headers["Prefer"] = "return=minimal"
        if token := os.environ.get(TOKEN_VARIABLE, "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError("bad_token", f"{TOKEN_VARIABLE} is not a token. Copy it again.")
            self._headers["Authorization"] = f"Bearer {token}"
        # With no handler for redirects, which would take the token and the audio elsewhere.
        self._opener = OpenerDirector()
        for handler in (HTTPHandler(), HTTPSHandler(), ProxyHandler({} if is_local else None)):
            self._opener.add_handler(handler)

    def send(self, parcel: Parcel) -> bool:
        if parcel.standing.voided and not parcel.tried:
            return False
        amending = parcel.tried and bool(parcel.standing.amendments)
        body = json.dumps(transaction(fhir_bundle(parcel.case), amending=amending)).encode()
        for wait_s in (0, *RETRY_AFTER_S):
            time.sleep(wait_s)
            status, answer = self._post(body)
            if status and status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in (408, 429):
                break
        if status == HTTPStatus.OK and _all_succeeded(answer):
            return True
        said = f"{self.address} answered {status}" if status else f"{self.address} did not answer"
        detail = answer[:300].decode(errors="replace")
        if status in (400, 409, 412, 413, 422, 500):  # These may be this take's fault alone.
            raise InputError("refused", f"{said}: {detail}")
        raise StateError(
            "destination_unusable",
            f"{said}: {detail}. Check the address and {TOKEN_VARIABLE}. "
            "Nothing is lost, and the next run goes on from here.",
        )

    def settle(self, journal: sqlite3.Connection) -> None:
        """A transaction is whole or nothing, so it leaves nothing to settle."""

    def _post(self, body: bytes) -> tuple[int | None, bytes]:
        try:
            request = Request(self.address, body, self._headers)  # noqa: S310 - http or https
            with self._opener.open(request, timeout=120) as response:
                return response.status, response.read(2**26)
        except (OSError, HTTPException) as error:
            return None, str(error).encode()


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


def _last_amendment(parcel: Parcel) -> str:
    last = parcel.standing.amendments[-1]
    return f"{last.kind}-{last.index}"


def _description(parcel: Parcel) -> bytes:
    entry, standing = parcel.entry, parcel.standing
    summary = entry.summary.model_dump(mode="json", exclude={"request", "duplicate_of"})
    fields = {
        "format": 1,
        "record_id": entry.id,
        "status": "void" if standing.voided else "corrected" if standing.amendments else "final",
        "log": entry.position.origin,
        "time": entry.time,
        "subject": standing.subject,
        **summary,
        "audio": {"file": f"{parcel.name}.wav", "sha256": entry.digests["audio"]},
        "signed_record": entry.envelope.decode(),
        "amendments": [
            {
                "kind": each.kind,
                "time": each.time,
                "reason": each.details(Amendment).reason,
                "signed_record": each.envelope.decode(),
            }
            for each in standing.amendments
        ],
    }
    return json.dumps(fields, indent=2).encode() + b"\n"


def transaction(collection: Json, *, amending: bool) -> Json:
    """A bundle as conditional creates or, if `amending`, updates of what names the patient."""
    entries = []
    for entry in collection["entry"]:
        resource, url = dict(entry["resource"]), entry["fullUrl"]
        # The bare id, because a server may rewrite a urn:uuid wherever it finds one.
        kind, key = resource["resourceType"], resource.pop("id")
        if kind == "Provenance":  # In R4 it has no identifier.
            meta = resource.get("meta", {})
            tags = [*meta.get("tag", ()), {"system": _RESOURCE, "code": key}]
            resource["meta"], search = {**meta, "tag": tags}, f"_tag={_RESOURCE}|{key}"
        else:
            own = {"system": _RESOURCE, "value": key}
            resource["identifier"] = [*resource.get("identifier", ()), own]
            search = f"identifier={_RESOURCE}|{key}"
        request = {"method": "POST", "url": kind, "ifNoneExist": search}
        if amending and kind not in ("Device", "Provenance"):
            request = {"method": "PUT", "url": f"{kind}?{search}"}
        entries.append({"fullUrl": url, "resource": resource, "request": request})
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def _all_succeeded(answer: bytes) -> bool:
    """A sign-in page, or a server that ran the entries one by one, may also answer 200."""
    try:
        statuses = [each["response"]["status"] for each in json.loads(answer)["entry"]]
        return bool(statuses) and all(each.startswith("2") for each in statuses)
    except (ValueError, KeyError, TypeError, AttributeError):
        return False
