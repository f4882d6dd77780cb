"""Backing up, restoring and erasing.

A backup is itself a state folder, signing key included. An erasure destroys samples, audio and
covariates; the signed records stay, and still verify.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from device_io.errors import InputError
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.entry import Draft, check_label, timestamp
from qgate.evidence.formats.events import CLOCK_STEPPED, ClockStep, Erasure
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.storage import database
from qgate.evidence.storage.blobs import Blobs
from qgate.evidence.storage.files import explained, keep_owner, make_folder, sync_folder
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.storage.state import State
from qgate.evidence.verification.history import Findings, Trust
from qgate.evidence.verification.log import Progress, verify_database


def back_up(state: State, folder: Path, actor: str, progress: Progress | None = None) -> Findings:
    """Copy the log as it stands, while others go on writing, and verify the copy."""
    target = State(folder)
    _prepare(state, target)
    with state.writing() as writer:
        writer.append(Draft("backup", actor, {"details": {}}))
    return _copy(state, target, Trust(state.own_keys(), allow_compromised=True), progress)


def restore(
    folder: Path,
    state: State,
    actor: str,
    keys: Sequence[PublicKey] = (),
    kept: Sequence[Checkpoint] = (),
    progress: Progress | None = None,
) -> Findings:
    """Verify a backup and put it to use. An existing log is never replaced."""
    check_label("actor", actor)
    source = State(folder)
    _prepare(source, state)
    findings = _copy(source, state, Trust(keys, kept, allow_compromised=True), progress)
    with state.writing() as writer:
        writer.append(Draft("restore", actor, {"details": {}}))
    return findings


def _prepare(source: State, target: State) -> None:
    source.require_log()
    with explained(target.folder):
        _require_no_log(target)
        make_folder(target.folder)


def _require_no_log(target: State) -> None:
    # A write-ahead log left by another database would be applied to ours.
    if any(target.folder.glob(f"{target.log_file.name}*")):
        raise InputError(
            "log_exists", f"{target.folder} holds a log, which is never replaced. Use a new folder."
        )


def _copy(source: State, target: State, trust: Trust, progress: Progress | None) -> Findings:
    """Copy and verify a log and its keys. It is renamed last, so a partial copy is never used."""
    copy = target.folder / "log.copying"
    with target.locked(), ExitStack() as undo:
        _require_no_log(target)
        undo.callback(copy.unlink, missing_ok=True)
        for leftover in target.folder.glob(f"{copy.name}*"):
            leftover.unlink()
        copy.touch(mode=0o600)
        keep_owner(copy)
        with source.reading() as snapshot:
            for key_file in source.keyring.files():
                if not (saved := target.keyring.folder / key_file.name).exists():
                    target.keyring.save(key_file.name, key_file.read_bytes())
                    undo.callback(saved.unlink)
            database.copy(snapshot, copy)
        trust = replace(trust, keys=trust.keys or target.keyring.public_keys())
        with database.reading(copy) as connection:
            findings = verify_database(connection, trust, progress)
        target.keyring.file_of(findings.keys[-1].id)  # The copy must be able to sign.
        copy.replace(target.log_file)
        sync_folder(target.folder)
        undo.pop_all()
    return findings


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

    A corrected entry is its new subject's.
    """
    if subject is None and before is None:
        raise InputError("no_selection", "Say what to erase: a subject, an age, or both.")
    check_label("subject", subject)
    with state.reading() as connection:
        holders = Blobs(connection).holders(subject, before)
        if before is None:
            return holders
        misdated = list(_maybe_newer(Rows(connection), before, timestamp(state.clock())))
    return [index for index in holders if not any(index in run for run in misdated)]


def _maybe_newer(rows: Rows, before: str, now: str) -> Iterator[range]:
    """Positions that may be newer than `before`, whatever time they state.

    After the clock steps back, entries are dated by the first one at which it has caught up. A step
    from a time that is still to come was from a clock that ran ahead, so it misdates nothing later.
    """
    for step in rows.search(Query(kind=CLOCK_STEPPED)):
        left_at = step.unverified_entry().details(ClockStep).from_time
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
