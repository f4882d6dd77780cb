"""A centre's copy of one clinic's log: a state folder with no key, which every command can read.

A segment is added only if it verifies as a bundle, and extends the copy's own checkpoint. The copy
is committed only when each new entry has its attachments, or a signed erasure of them.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

from device_io.errors import InputError
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.events import Erasure
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.formats.merkle import Frontier, leaf_hash
from qgate.evidence.storage import database
from qgate.evidence.storage.blobs import Blob, Blobs, blobs_of
from qgate.evidence.storage.files import make_folder, write_file
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.verification.bundle import Bundle, verify_bundle
from qgate.evidence.verification.history import Trust, parted
from qgate.evidence.verification.reader import LogReader
from qgate.programme.store import LogSegment, Store, log_folder
from qgate.programme.sync import holds


@dataclass(frozen=True)
class Parting:
    """Where a segment's history leaves the copy's."""

    index: int
    exact: bool
    """False if the segment starts too late to show whether they part even earlier."""
    restored: bool
    """The segment's history goes on with a restore from backup."""


class DivergedError(VerificationError):
    """The clinic signed a history other than the one that the centre kept."""

    def __init__(self, parting: Parting, size: int, kept_size: int) -> None:
        fault = parted(parting.index if parting.exact else 0, parting.index, "the centre's copy")
        shorter = f"; it has {size} entries, and had {kept_size}" if size < kept_size else ""
        restored = "; it logs a restore there" if parting.restored else ""
        code = "rollback" if size < kept_size else "fork"
        super().__init__(code, fault.message + restored + shorter, parting.index)
        self.parting = parting


@contextmanager
def opened_segment(
    store: Store, log: str, segment: LogSegment, keys: Sequence[PublicKey]
) -> Iterator[Bundle]:
    """A segment that has verified, and is what its name claims."""
    with TemporaryFile() as file:
        if not store.get_segment(log, segment, file):
            raise VerificationError("gap", "it was removed while it was being read")
        # The figures leave out what rests on a compromised key. The rest is still wanted.
        bundle = verify_bundle(file, Trust(keys, allow_compromised=True))
        head, runs = bundle.findings.checkpoint, bundle.export.entries
        listed = sum(max(0, last + 1 - max(first, segment.first)) for first, last in runs)
        claimed = log, segment.size, segment.size - segment.first - 1
        if (log_folder(head.origin), head.size, listed) != claimed:
            raise VerificationError("misplaced", "it does not hold the entries that its name says")
        yield bundle


def is_started(connection: sqlite3.Connection) -> bool:
    """Whether a copy's database has any entry yet."""
    return bool(database.schema_version(connection) and Rows(connection).newest(Query()))


class LogCopy:
    """One transaction on a copy."""

    def __init__(self, connection: sqlite3.Connection, enrolled: Sequence[PublicKey]) -> None:
        self._db, self.rows, self._blobs = connection, Rows(connection), Blobs(connection)
        self.head = self.rows.checkpoint() if is_started(connection) else None
        self._tree = Frontier.load(self.head.size if self.head else 0, self.rows.node)
        self._keys = enrolled
        self.absent: set[int] = set()
        """Entries that have neither their attachments nor an erasure, so far."""
        self.erased = False

    @property
    def size(self) -> int:
        return self._tree.size

    def holds(self, segment: LogSegment) -> bool:
        return holds(self.rows, self.size, segment)

    def add(self, store: Store, log: str, segment: LogSegment) -> None:
        if segment.first > self.size:
            raise VerificationError(
                "gap", f"it is missing, and the next to arrive is {segment.first}", self.size
            )
        with opened_segment(store, log, segment, self._keys) as bundle:
            head = bundle.findings.checkpoint
            if parting := self._parting(bundle, segment):
                raise DivergedError(parting, head.size, self.size)
            for entry in bundle.entries():
                if entry.index >= self.size:
                    self._append(entry, store)
            if head.size == self.size:
                self.rows.set_checkpoint(head)
                self.head = head

    def replace_from(
        self, store: Store, log: str, segments: Sequence[LogSegment], set_aside: Path
    ) -> None:
        """Take the history of the first segment that shows where it parts from ours."""
        cut = False
        for segment in segments:
            try:
                self.add(store, log, segment)
            except VerificationError as fault:
                if not cut and isinstance(fault, DivergedError) and fault.parting.exact:
                    self._cut(fault.parting.index, set_aside)
                    self.add(store, log, segment)
                    cut = True
                elif fault.code not in ("fork", "rollback", "gap"):
                    raise
        if not cut:
            raise InputError(
                "no_parting",
                "No segment there starts early enough to show where the histories part. "
                "Add `--from-entry 0` to the clinic's next sync, and accept again.",
            )

    def require_whole(self) -> None:
        if self.absent:
            raise VerificationError(
                "missing_attachment",
                "its attachments are gone with no erasure logged",
                min(self.absent),
            )

    def _parting(self, bundle: Bundle, segment: LogSegment) -> Parting | None:
        """Compare the history that each entry was signed on top of, and the entry, with ours."""
        for entry in bundle.entries():
            if entry.index < segment.first:
                continue
            if entry.index > self.size:
                break
            if entry.position.prior_root != Frontier.load(entry.index, self.rows.node).root.hex():
                return Parting(entry.index - 1, exact=False, restored=False)
            if entry.index < self.size and self.rows.at(entry.index).envelope != entry.envelope:
                return Parting(entry.index, exact=True, restored=entry.kind == "restore")
        return None

    def _append(self, entry: Entry, store: Store) -> None:
        self.rows.add(entry, self._tree.append(leaf_hash(entry.envelope)))
        if entry.attachments and (contents := store.get_take(entry)):
            self._blobs.attach(entry.index, blobs_of(**contents))
        elif entry.attachments:
            self._blobs.attach(entry.index, {n: Blob(d, ()) for n, d in entry.attachments.items()})
            self.absent.add(entry.index)
        if entry.kind == "erasure":
            for index in entry.details(Erasure).entries:
                self._blobs.erase(index, entry.index)
                self.absent.discard(index)
            self.erased = True

    def _cut(self, size: int, folder: Path) -> None:
        """Move the entries from `size` on into a folder, with the checkpoint that covers them."""
        log = LogReader(self._db)
        make_folder(folder)
        write_file(folder / "checkpoint.txt", log.checkpoint().text.encode())
        for entry in map(log.open, self.rows.search(Query(first=size))):
            write_file(folder / f"{entry.id}.dsse.json", entry.envelope)
            for name in entry.attachments:
                if (content := log.held(entry, name)) is not None:
                    write_file(folder / "attachments" / f"{entry.id}.{name}", content)
            self._blobs.erase(entry.index, entry.index)
        self._db.execute("DELETE FROM attachments WHERE entry >= ?", (size,))
        self._db.execute("DELETE FROM entries WHERE position >= ?", (size,))
        self._db.execute("DELETE FROM nodes WHERE (position + 1) << level > ?", (size,))
        self._tree = Frontier.load(size, self.rows.node)
        # A restore must not undo an erasure, so the new history has to repeat each one.
        undone = self._db.execute("SELECT entry FROM attachments WHERE erased_by >= ?", (size,))
        self.absent.update(index for (index,) in undone)


@contextmanager
def writing_copy(log_file: Path, keys: Sequence[PublicKey]) -> Iterator[LogCopy]:
    """Change a copy, which is made if it is absent. The caller holds the centre's lock."""
    make_folder(log_file.parent)
    log_file.touch(mode=0o600)
    with database.writing(log_file) as connection:
        copy = LogCopy(connection, keys)
        yield copy
        copy.require_whole()
    if copy.erased:
        database.flush_journal(log_file)
