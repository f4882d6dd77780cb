"""Finding the recordings in a folder, each once, among their labels, headers and notes."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from device_io.errors import InputError
from device_io.files.formats import TABLE, WFDB, Format, read_contents, recognise
from device_io.files.wfdb_header import read_header
from device_io.limits import MIN_RATE_HZ

# Such a file is reported if it cannot be read, where any other would be passed over.
_RECORDING_SUFFIXES = frozenset(
    {".wav", ".flac", ".ogg", ".opus", ".mp3", ".m4a", ".aac", ".aif", ".aiff"}
    | {".tdms", ".lvm", ".edf", ".bdf", ".mat", ".npy", ".npz"}
)
_SHORTEST_SIGNAL = 3 * MIN_RATE_HZ
"""A table or an array with fewer values than this is taken for labels."""
_SURELY_SIGNAL_BYTES = 2**22


def find_recordings(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Every recording in and under `folder`, in the order that a person would number them.

    A file or folder that cannot be read is included, so that reading it reports why.
    """
    try:
        entries = sorted(Path(folder).iterdir(), key=natural_order)
    except OSError:
        yield Path(folder)
        return
    entries = [entry for entry in entries if not entry.name.startswith(".")]
    formats = {entry: _format_of(entry) for entry in entries if entry.is_file()}
    parts = _parts_of_other_records(formats)
    for entry in entries:
        if entry in formats:
            if entry not in parts and _is_recording(entry, formats[entry]):
                yield entry
        elif entry.is_dir():
            yield from () if entry.is_symlink() else find_recordings(entry)
        elif entry.suffix.lower() in _RECORDING_SUFFIXES:
            yield entry


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """Sorts "mic2" before "mic10", which matters when files are the tracks of one take."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], path.name


def _format_of(path: Path) -> Format | None:
    with suppress(OSError):
        return recognise(path)
    return None


def _parts_of_other_records(formats: dict[Path, Format | None]) -> set[Path]:
    """A WFDB header stands for its files, unless all it does is describe one audio file."""
    stems = {path.stem for path, found in formats.items() if _stands_alone(found)}
    parts = set()
    for header in (path for path, found in formats.items() if found is WFDB):
        with suppress(ValueError, OSError):
            files = [header.with_name(name) for name in read_header(header).files]
            is_complete = all(file in formats for file in files)
            if is_complete and not (len(files) == 1 and _stands_alone(formats[files[0]])):
                parts.update(files)
            elif is_complete or header.stem in stems:
                parts.add(header)
    return parts


def _stands_alone(found: Format | None) -> bool:
    return found is not None and found is not WFDB and not found.general


def _is_recording(path: Path, found: Format | None) -> bool:
    named_as_one = path.suffix.lower() in _RECORDING_SUFFIXES
    if found is None:
        return named_as_one
    if not found.general or path.stat().st_size > _SURELY_SIGNAL_BYTES:
        return True
    if found is TABLE and (named_as_one or _is_short_text(path)):
        return named_as_one
    try:
        return any(len(track.values) >= _SHORTEST_SIGNAL for track in read_contents(path).tracks)
    except InputError as error:
        return error.code != "not_a_recording"


def _is_short_text(path: Path) -> bool:
    """Too few lines for a signal, and none long enough to hold one."""
    lines = path.read_bytes().splitlines()
    return max(len(lines), *map(len, lines)) < _SHORTEST_SIGNAL
