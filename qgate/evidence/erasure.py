"""Destroying samples, audio and covariates. The signed records stay, and still verify."""

from dataclasses import dataclass

from device_io.errors import InputError
from qgate.evidence.formats.draft import Draft
from qgate.evidence.formats.entry import check_label
from qgate.evidence.formats.events import Erasure
from qgate.evidence.storage import database
from qgate.evidence.storage.blobs import Blobs
from qgate.evidence.storage.state import State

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
    """The entries of a subject, or before a time, or both, that still have attachments."""
    if subject is None and before is None:
        raise InputError("no_selection", "Say what to erase: a subject, an age, or both.")
    check_label("subject", subject)
    with state.reading() as connection:
        return Blobs(connection).holders(subject, before)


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
