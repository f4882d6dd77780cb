"""An erasure's signed receipt: what was destroyed, what stays, and the state of each known copy.

Only delivered files that still lie in their folder are removed here. A store and the next system
learn of the erasure at their next sync or delivery, after which a new receipt says so.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from device_io.errors import CodedError
from qgate.evidence.current.decision import CurrentDecision, CurrentEntry
from qgate.evidence.formats.entry import Draft, Entry, Signed
from qgate.evidence.formats.events import Erasure, Export
from qgate.evidence.storage.files import explained
from qgate.evidence.storage.state import State
from qgate.evidence.view import Query, View, view_log
from qgate.programme.delivery.folder import FolderDestination
from qgate.programme.delivery.journal import journal_file, open_journal
from qgate.programme.places import places

CopyState = Literal["erased", "told", "waiting", "kept", "absent", "unknown"]
_STATES: dict[CopyState, str] = {
    "erased": "erased; its centre follows at the next check",
    "told": "told to erase; qgate cannot see whether it did",
    "waiting": "NOT YET REACHED; the next run to it completes the erasure",
    "kept": "NOT REACHED; delete it, or let it expire",
    "absent": "NOT REACHED; it is unplugged, moved or deleted",
    "unknown": "NOT REACHED; qgate does not know where it is",
}
_STAYS = "each signed record, with the patient's code, the times, the heart rate and the digests"


class Copy(Signed):
    kind: Literal["store", "delivery", "export", "backup"]
    where: str
    state: CopyState


class ErasureReceipt(Signed):
    """`erasure_receipt`."""

    records: int
    """How many records have lost their samples, audio and covariates, now or earlier."""
    erasures: tuple[str, ...]
    """The ids of the entries that erased them, and that list them."""
    stays: str = _STAYS
    shared_with: tuple[str, ...] = ()
    """Decisions that were not erased, and that keep the same samples or audio on the disk."""
    copies: tuple[Copy, ...]

    def lines(self) -> Iterator[str]:
        yield f"Destroyed here, now or earlier: the attachments of {self.records} records."
        yield f"Stays in the log for ever: {self.stays}."
        if self.shared_with:
            yield f"The same recording stays here for records {', '.join(self.shared_with)}."
        yield "Other copies:" if self.copies else "No store, delivery, export or backup had a copy."
        yield from (f"  {each.kind} {each.where}: {_STATES[each.state]}" for each in self.copies)


class _Erased(NamedTuple):
    id: str
    position: int
    erased_by: int


def sign_receipt(
    state: State, actor: str, entries: Sequence[int], subject: str | None
) -> Entry | None:
    """Log a receipt for those of these entries that have been erased. None if none has."""
    with view_log(state) as view:
        erasures = _erasures_of(view, set(entries))
        erased, twins = list[_Erased](), set[str]()
        for each in (e for n in erasures for e in view.entries(Query(first=n, last=n))):
            erased.append(_Erased(each.id, each.index, erasures[each.index].index))
            twins.update(view.same_recording(each.entry) if isinstance(each, CurrentEntry) else ())
        others = map(view.look_up, sorted(twins - {each.id for each in erased}))
        shared = [e.id for e in others if not (isinstance(e, CurrentDecision) and e.erased)]
        if not erased:
            return None
        copies = [*_stores(state, erased), *_backups(state, erased), *_logged(state, view, erased)]
    receipt = ErasureReceipt(
        records=len(erased),
        erasures=tuple(dict.fromkeys(each.id for each in erasures.values())),
        shared_with=tuple(shared),
        copies=(*_deliveries(state, view.origin, erased), *copies),
    )
    with state.writing() as writer:
        return writer.append(Draft.event("erasure_receipt", actor, receipt, subject))


def _erasures_of(view: View, entries: set[int]) -> Mapping[int, Entry]:
    """By position, what erased each entry. One under a compromised key has still destroyed it."""
    found = view.entries(Query(kind="erasure", first=min(entries, default=0)))
    erasures = (each.entry for each in found if isinstance(each, CurrentEntry))
    return {n: each for each in erasures for n in each.details(Erasure).entries if n in entries}


def _held_at(size: int, erased: Sequence[_Erased]) -> bool:
    """Whether the log, when it had this size, held any of them."""
    return any(each.position < size <= each.erased_by for each in erased)


def _stores(state: State, erased: Sequence[_Erased]) -> Iterator[Copy]:
    for store in places(state, "store"):
        is_done = store.size > max(each.erased_by for each in erased)
        where = f"{store.address}, last synced {str(store.time)[:10]}"
        yield Copy(kind="store", where=where, state="erased" if is_done else "waiting")


def _backups(state: State, erased: Sequence[_Erased]) -> Iterator[Copy]:
    for backup in places(state, "backup"):
        if _held_at(backup.size, erased):
            path = Path(backup.address) / backup.name
            yield Copy(kind="backup", where=str(path), state="kept" if path.exists() else "absent")


def _logged(state: State, view: View, erased: Sequence[_Erased]) -> Iterator[Copy]:
    """Exports, and what the log shows was made before this state folder remembered where."""
    backed_up = min((each.size for each in places(state, "backup")), default=view.checkpoint().size)
    has_store, first = bool(places(state, "store")), min(each.position for each in erased)
    for found in view.entries(Query(kind=("export", "backup"), first=first)):
        if not (isinstance(found, CurrentEntry) and _held_at(found.index, erased)):
            continue
        entry = found.entry
        where = f"made by {entry.actor} on {entry.time[:10]}, as entry {entry.index}"
        if entry.kind == "backup":
            if entry.index < backed_up - 1:
                yield Copy(kind="backup", where=where, state="unknown")
            continue
        export = entry.details(Export)
        if not any(a <= e.position <= b for a, b in export.entries for e in erased):
            continue
        if export.attachments:
            yield Copy(kind="export", where=where, state="unknown")
        elif not has_store:
            has_store = True
            yield Copy(kind="store", where=f"if a sync was {where}", state="unknown")


def _deliveries(state: State, origin: str, erased: Sequence[_Erased]) -> Iterator[Copy]:
    known = {journal_file(state, each.address): each.address for each in places(state, "delivery")}
    for path in sorted(state.folder.glob("deliveries/*.sqlite")):
        if (address := known.get(path)) is None:
            yield Copy(kind="delivery", where="last used by release 1.1.0", state="unknown")
            continue
        try:
            with open_journal(state, address) as journal:
                sent = [journal.sent(each.id) for each in erased]
                sent = [each for each in sent if each.version or each.tried]
                for name in (each.name for each in sent if each.name):
                    with explained(Path(address)):
                        FolderDestination(address, origin).remove_take(name)
        except CodedError:  # A delivery is under way, or its folder cannot be written.
            yield Copy(kind="delivery", where=address, state="waiting")
            continue
        if sent:
            is_told = all(each.knows_erasure for each in sent)
            yield Copy(kind="delivery", where=address, state="told" if is_told else "waiting")
