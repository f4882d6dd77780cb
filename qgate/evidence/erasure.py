"""Erasing samples, audio and covariates. The signed records stay, and still verify."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

from device_io.errors import InputError
from qgate.evidence.current.decision import DamagedEntry
from qgate.evidence.current.subject import same_subject
from qgate.evidence.formats.entry import CORRECTION, Draft, timestamp
from qgate.evidence.formats.events import CLOCK_STEPPED, Erasure
from qgate.evidence.storage import database
from qgate.evidence.storage.blobs import Blobs
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.storage.state import State
from qgate.evidence.view import View, view_of

BATCH = 200
"""Decisions per transaction, so that a large erasure keeps no verdict waiting."""


@dataclass(frozen=True)
class Erased:
    entries: list[int]
    still_held: list[int]
    """Those of them whose samples remain, because a decision that was not erased has them too."""
    overwritten: bool
    """False if a long read kept old pages on the disk. They go when the log is next idle."""


def erasable(state: State, subject: str | None, before: str | None) -> list[int]:
    """The entries of a subject, or before a time, or both, that still have attachments.

    A corrected entry is its new subject's. A code that the log never held is refused.
    """
    if subject is None and before is None:
        raise InputError("no_selection", "Say what to erase: a subject, an age, or both.")
    with state.reading() as connection:
        blobs = Blobs(connection)
        own = set() if subject is None else set(_entries_of(view_of(connection), subject))
        if before is None:
            return sorted(filter(blobs.has_attachments, own))
        misdated = list(_maybe_newer(Rows(connection), before, timestamp(state.clock())))
        old = (i for i in blobs.holders(before) if not any(i in run for run in misdated))
        return [index for index in old if subject is None or index in own]


def _entries_of(view: View, subject: str) -> Iterator[int]:
    """The positions of a patient's entries. Damage raises only if it hides whose an entry is."""
    if not (found := list(view.entries(Query(subject=subject)))):
        raise InputError(
            "no_subject", f"This log has never held the code {subject!r}. Check how it is spelled."
        )
    for each in found:
        for damaged in [each] if isinstance(each, DamagedEntry) else each.damaged:
            if damaged.kind == CORRECTION or damaged.code == "bad_column":
                raise damaged.error
        if same_subject(each.subject, subject):
            yield each.index


def _maybe_newer(rows: Rows, before: str, now: str) -> Iterator[range]:
    """Positions that may be newer than `before`, whatever time they state.

    After the clock steps back, entries are dated by the first one at which it has caught up. A step
    from a time that is still to come was from a clock that ran ahead, so it misdates nothing later.
    """
    for step in rows.search(Query(kind=CLOCK_STEPPED)):
        left_at = rows.at(step.position - 1).time
        caught_up = next(rows.search(Query(first=step.position, since=left_at)), None)
        if left_at <= now and (caught_up is None or caught_up.time >= before):
            yield range(step.position, caught_up.position if caught_up else sys.maxsize)


def erase(state: State, actor: str, subject: str | None, before: str | None) -> Erased:
    entries = erasable(state, subject, before)
    for start in range(0, len(entries), BATCH):
        erasure = Erasure(entries=entries[start : start + BATCH], before=before)
        with state.writing() as writer:
            event = writer.append(Draft.event("erasure", actor, erasure, subject))
            for index in erasure.entries:
                writer.blobs.erase(index, event.index)
    with state.reading() as connection:
        blobs = Blobs(connection)
        samples = {index: blobs.attached_to(index).get("samples") for index in entries}
        held = [index for index, kept in samples.items() if kept and blobs.is_held(kept.sha256)]
    with state.locked():
        return Erased(entries, held, database.flush_journal(state.log_file))
