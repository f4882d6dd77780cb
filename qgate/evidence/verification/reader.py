"""Reading entries from a state folder, each checked against its signature as it is read.

That stops an edited row from being shown. Only `verify_log` can say that none is missing.
"""

import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from device_io.errors import InputError
from qgate.evidence.errors import VerificationError, pinned_to
from qgate.evidence.examination import Examination
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.decision import IdempotencyRecord
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.merkle import inclusion_proof
from qgate.evidence.storage.blobs import Blobs
from qgate.evidence.storage.rows import Query, Row, Rows
from qgate.evidence.storage.state import State
from qgate.evidence.verification.entry import KeyChain

_RECORD_ID = re.compile(r"[0-9a-f]{6,32}")


class LogReader:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.rows = Rows(connection)
        self.blobs = Blobs(connection)
        self.chain = _key_chain(self.rows)

    def open(self, row: Row) -> Entry:
        with pinned_to(row.position):
            entry = self.chain.open(row.position, row.envelope)
            row.require_copy_of(entry)
        return entry

    def entries(self, query: Query | None = None, *, newest_first: bool = False) -> Iterator[Entry]:
        return map(self.open, self.rows.search(query or Query(), newest_first=newest_first))

    def find(self, record_id: str) -> Entry:
        return find_one(record_id, lambda p: self.entries(Query(id_prefix=p)))

    def examination(self, examination_id: str) -> Examination:
        is_id = _RECORD_ID.fullmatch(examination_id)
        return Examination.of(self.entries(Query(examination=examination_id)) if is_id else ())

    def answer_to(self, request: IdempotencyRecord) -> Entry | None:
        """The entry that an earlier request with this mark made."""
        if (row := self.rows.newest(Query(request=request.key_sha256))) is None:
            return None
        entry = self.open(row)
        if entry.field("request", "content_sha256") != request.content_sha256:
            raise InputError(
                "idempotency_conflict",
                "This idempotency key was used for a different request. Use a new key.",
            )
        return entry

    def checkpoint(self) -> Checkpoint:
        head = self.rows.checkpoint()
        head.require_signer(self.chain.key_at(head.size - 1), "the log's checkpoint")
        return head

    def proof(self, entry: Entry, head: Checkpoint) -> list[bytes]:
        return inclusion_proof(entry.index, head.size, self.rows.node)

    def attachment(self, entry: Entry, name: str) -> bytes:
        stored = self.blobs.attached_to(entry.index).get(name)
        if name not in entry.attachments:
            raise InputError(
                "no_attachment", f"Record {entry.id} is of kind {entry.kind}, with no {name}."
            )
        if stored and stored.erased_by is not None:
            raise InputError(
                "erased", f"Entry {stored.erased_by} erased the {name} of record {entry.id}."
            )
        with pinned_to(entry.index):
            return b"".join(self.blobs.read(name, entry.attachments[name]))

    def held(self, entry: Entry, name: str) -> bytes | None:
        """As `attachment`, but None if the entry never had it or it was erased."""
        try:
            return self.attachment(entry, name)
        except InputError:
            return None


@contextmanager
def read_log(state: State) -> Iterator[LogReader]:
    with state.reading() as connection:
        yield LogReader(connection)


def find_one(record_id: str, starting_with: Callable[[str], Iterable[Entry]]) -> Entry:
    """The entry with this id, or the only one whose id starts so."""
    prefix = record_id.strip().lower()
    match list(starting_with(prefix)) if _RECORD_ID.fullmatch(prefix) else []:
        case [entry]:
            return entry
        case []:
            raise InputError(
                "no_record",
                f"There is no record {record_id!r}. Give at least six digits of an id, "
                "as `qgate log list` prints them.",
            )
        case _:
            raise InputError("no_record", f"Several ids start with {prefix}. Give more digits.")


def _key_chain(rows: Rows) -> KeyChain:
    chain = KeyChain()
    for row in rows.about_keys():
        with pinned_to(row.position):
            chain.admit(row.position, row.envelope)
    if not chain.terms:
        raise VerificationError("missing_entry", "the log's first entry is missing", entry=0)
    return chain
