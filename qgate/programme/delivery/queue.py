"""Handing each passed, real take to the next system once, and then each change to it.

New entries of the log put records in a destination's queue. A record leaves the queue only when the
destination has it as it now stands, or it is held back.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from device_io.errors import CodedError, InputError
from qgate.audit.approvals import Approval, unapproved
from qgate.evidence.current.decision import CurrentDecision, DamagedEntry
from qgate.evidence.errors import StateError, VerificationError
from qgate.evidence.formats.entry import CORRECTION, VOID, Entry
from qgate.evidence.formats.events import Amendment
from qgate.evidence.storage.state import State
from qgate.evidence.view import Query, View, view_log
from qgate.programme.delivery.fhir import FhirDestination
from qgate.programme.delivery.folder import FolderDestination
from qgate.programme.delivery.journal import Journal, open_journal
from qgate.programme.delivery.parcel import Parcel, Sent


@dataclass
class Delivered:
    takes: int = 0
    amendments: int = 0
    held_back: list[str] = field(default_factory=list)
    """Why each passed take that will not be sent was left out."""
    failed: list[str] = field(default_factory=list)
    """Why each record that stays in the queue could not be sent."""


def deliver(state: State, url: str, approvals: Sequence[Approval] = ()) -> Delivered:
    """Bring a destination up to date. A record that cannot be sent holds back no other."""
    with view_log(state) as view:
        view.require_trusted(state.own_keys())
    is_server = url.startswith(("http://", "https://"))
    destination = FhirDestination(url) if is_server else FolderDestination(url, view.origin)
    done = Delivered()
    with open_journal(state, destination.address) as journal:
        destination.settle(journal)
        with view_log(state) as view:
            _enqueue(view, journal)
        for record in journal.queue():
            sent = journal.sent(record)
            try:
                with view_log(state) as view:  # Anew, so that a slow server holds no snapshot open.
                    parcel = _parcel(view, record, sent)
                if isinstance(parcel, Parcel) and (why := _departure(parcel, approvals)):
                    done.held_back.append(f"record {record}: {why}")
                    continue  # It stays in the queue, since a later list may approve it.
                if isinstance(parcel, str):
                    done.held_back.append(f"record {record}: {parcel}")
                elif parcel:
                    is_new = not (sent.version or parcel.withdrawn)
                    sent = destination.send(parcel, journal)
                    done.takes += is_new
                    done.amendments += not is_new
                journal.note(record, sent)
                destination.settle(journal)
            except StateError:
                raise
            except CodedError as error:
                done.failed.append(f"record {record}: {error}")
    return done


def _parcel(view: View, record: str, sent: Sent) -> Parcel | str | None:
    """What to send, or why it is held back, or None if there is nothing to say."""
    try:
        parcel = Parcel(take := view.decision(record), sent)
    except InputError:
        return "it was lost when the log was restored"
    if take.damaged and not parcel.withdrawn:
        raise take.damaged[0].error
    if parcel.version == sent.version or not (take.passed and take.is_real):
        return None
    if not (sent.version or sent.tried) and (parcel.withdrawn or take.erased):
        return _why_held_back(parcel)
    view.proof(take.entry)
    if take.erased or (parcel.withdrawn and not sent.version):
        return parcel
    try:
        return replace(parcel, audio=view.attachment(take.entry, "audio"))
    except VerificationError as fault:
        return replace(parcel, audio_fault=fault)


def _departure(parcel: Parcel, approvals: Sequence[Approval]) -> str | None:
    """Why a take may not be sent. A change to one that was sent is always passed on."""
    is_new = not (parcel.sent.version or parcel.withdrawn)
    found = unapproved(parcel.current.entry, approvals) if is_new else ()
    return next((f"its {each.part}, {each.name}, is not approved" for each in found), None)


def _why_held_back(parcel: Parcel) -> str | None:
    original = parcel.current.duplicate_of
    return {
        "void": None,
        "distrusted": "it rests on a compromised key",
        "duplicate": f"its samples are those of record {original}, of another patient or site",
        None: "its audio was erased",
    }[parcel.withdrawn]


def _enqueue(view: View, journal: Journal) -> None:
    """Queue the passed, real takes that are new, and the known ones that may have changed."""
    position, last_id = cursor = journal.cursor()
    # After a restore the cursor is of another history, so the whole log is read again.
    follows = any(each.id == last_id for each in view.entries(Query(first=position, last=position)))
    new, changed, all_changed = [], set[str](), not follows
    for each in view.entries(Query(first=position + 1 if follows else 0)):
        cursor = each.index, each.id
        match each:
            case DamagedEntry(kind="decision") | CurrentDecision(passed=True, is_real=True):
                new.append((each.id, each.index))
            case DamagedEntry():
                all_changed = True
            case _ if each.entry.kind == "key_compromised":
                all_changed = True
            case _ if each.entry.kind in (VOID, CORRECTION):
                changed.update(_amended(view, each.entry))
    journal.enqueue(new, None if all_changed else changed, cursor)


def _amended(view: View, amendment: Entry) -> Iterator[str]:
    """The takes that an amendment names, and those that it may make duplicates, or clear."""
    for record in amendment.details(Amendment).decisions:
        yield record
        with suppress(CodedError):  # The take itself is queued, and its fault is then reported.
            yield from view.same_recording(view.find(record).entry)
