"""Making a backup on a disk that may be absent or too small, and deleting the oldest ones."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from qgate.evidence.erasure import decay_explained
from qgate.evidence.errors import StateError
from qgate.evidence.maintenance import back_up
from qgate.evidence.storage.files import explained, too_large_for_disk
from qgate.evidence.storage.state import State
from qgate.evidence.verification.log import Progress
from qgate.evidence.view import view_log
from qgate.programme.encryption import backup_folder
from qgate.programme.places import UsedPlace, require_present
from qgate.programme.store import hidden_folder, make_within

_FAT32_BITS = 32


def make_backup(
    state: State,
    target: Path,
    actor: str,
    recipients: Sequence[str] = (),
    keep: int | None = None,
    progress: Progress | None = None,
    *,
    is_new: bool = False,
) -> tuple[Path, int]:
    """Back up to `target` or, with `keep`, to a dated name in it. Returns the path and the size."""
    with view_log(state) as view:
        mark, size = hidden_folder(view.origin), view.checkpoint().size
    target, stem = target.expanduser().resolve(), mark.lstrip(".")
    if keep:
        target /= f"{stem}-{state.clock():%Y-%m-%dT%H%M%S.%f}Z{'.age' * bool(recipients)}"
    folder = target.parent
    if not is_new:
        require_present(state, "backup", folder, mark)
    if not (folder.parent if keep else folder).is_dir():
        raise StateError(
            "destination_gone", f"There is no folder {folder}. Plug its disk in, or make it."
        )
    place = UsedPlace(kind="backup", address=str(folder), name=target.name, size=size)
    with explained(folder):
        make_within(folder)
        _require_room_for_one_file(folder, state.log_file.stat().st_size)
        with suppress(PermissionError):  # Then the target is a folder that was made for us.
            make_within(folder / mark)
    if not (target.is_file() or State(target).log_file.exists()):
        place.remember(state, finished=False)  # A backup that is killed also leaves a copy.
    with decay_explained(state), backup_folder(target, recipients, state) as plain:
        size = back_up(state, plain, actor, progress).checkpoint.size
    place.model_copy(update={"size": size}).remember(state)
    if keep:
        _delete_oldest(state, [p for p in folder.glob(f"{stem}-*Z*") if p != target], keep - 1)
    return target, size


def _require_room_for_one_file(folder: Path, size_bytes: int) -> None:
    """SQLite would report FAT32's limit as a failing disk, and only after copying 4 GiB."""
    is_fat32 = os.name == "posix" and os.pathconf(folder, "PC_FILESIZEBITS") == _FAT32_BITS
    if is_fat32 and size_bytes >= 2**_FAT32_BITS:
        raise too_large_for_disk(folder)


def _delete_oldest(state: State, backups: Sequence[Path], keep: int) -> None:
    """Keep the latest that are whole. One that a kill cut short is deleted too."""
    whole = sorted(p for p in backups if p.is_file() or State(p).log_file.exists())
    for path in set(backups) - set(whole[::-1][:keep]):
        with explained(path):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
            place = UsedPlace(kind="backup", address=str(path.parent), name=path.name)
            place.file(state).unlink(missing_ok=True)
