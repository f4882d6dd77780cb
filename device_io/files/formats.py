"""Recognising a file by its first bytes, and handing it to its reader."""

import hashlib
import re
import stat
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from device_io.errors import InputError
from device_io.extras import import_needing
from device_io.files import wfdb_header
from device_io.files.contents import Contents
from device_io.limits import check_file_size
from device_io.text import decode

_HEAD_BYTES = 8192


@dataclass(frozen=True)
class Format:
    name: str
    reader: str
    """A module of this package that has `read(path) -> Contents`."""
    extra: str | None = None
    general: bool = False
    """Such files often hold things other than recordings."""


AUDIO = Format("audio", "audio")
LVM = Format("LVM", "lvm")
TABLE = Format("table", "table", general=True)
WFDB = Format("WFDB", "wfdb")

_SIGNATURES = {
    rb"(RIFF|RIFX|RF64)....WAVE": Format("WAV", "wav"),
    rb"fLaC|OggS|FORM....AIF[FC]|\.snd|caff\0|riff\x2e\x91|ID3[\x02-\x04]": AUDIO,
    rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]": AUDIO,  # An MPEG frame with no tag before it.
    rb"....ftyp(M4A|mp4|iso|3g|qt|dash)|\xff[\xf0\xf1\xf8\xf9]": Format("AAC", "aac", "aac"),
    rb"TDSm": Format("TDMS", "tdms", "tdms"),
    # EDF's "0" could begin a table too, so look for its date or its empty reserved field.
    rb"(0 {7}|\xffBIOSEMI)[^\n\r]{160}(\d\d\.\d\d\.|.{32} {36})": Format("EDF", "edf", "edf"),
    rb"MATLAB 7\.3|\x89HDF\r\n": Format("HDF5", "hdf5", "hdf5", general=True),
    rb"MATLAB 5\.0": Format("MATLAB", "matlab", general=True),
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}?\.npy": Format("NumPy", "npy", general=True),
}


def recognise(path: Path) -> Format | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for signature, found in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return found
    text = decode(head)
    # A serial log may begin with a few bytes of noise, but binary data is full of it.
    if len(re.findall(r"[\0-\x08\x0e-\x1f]", text)) >= len(text) / 50:
        return None
    if text.lstrip('\n"').startswith("LabVIEW Measurement"):
        return LVM
    return WFDB if wfdb_header.is_header(text) else TABLE


def read_contents(path: Path) -> Contents:
    """Read any supported file. Whatever goes wrong is an `InputError`."""
    try:
        before = path.stat()
        if not stat.S_ISREG(before.st_mode):
            raise InputError("unreadable", "this is not a regular file")
        if not before.st_size:
            raise InputError("empty", "the file is empty; record or copy it again")
        check_file_size(before.st_size)
        contents = _parse(path, recognise(path) or _refuse(path))
        digests = tuple(map(_sha256, (path, *contents.companions)))
        after = path.stat()
    except FileNotFoundError as error:
        raise InputError("not_found", "there is no such file; check its name") from error
    except OSError as error:
        raise InputError("unreadable", f"the file cannot be read: {error.strerror}") from error
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise InputError("unreadable", "the file is still being written; try again when it is done")
    return replace(contents, sha256=digests)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parse(path: Path, found: Format) -> Contents:
    reader = import_needing(f"device_io.files.{found.reader}", found.extra)
    try:
        with warnings.catch_warnings(action="ignore"):
            contents: Contents = reader.read(path)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError("too_large", "there is not enough memory to read the file") from error
    except Exception as error:  # Parsers of other people's formats raise anything at all.
        detail = str(error).replace(str(path), "the file")[:160] or type(error).__name__
        raise InputError(
            "corrupt", f"this {found.name} file is damaged ({detail}); copy or export it again"
        ) from error
    return contents


def _refuse(path: Path) -> Format:
    header = path.with_suffix(".hea")
    if header != path and header.is_file():
        raise InputError("unknown_format", f"this is WFDB data; pass its header, {header.name}")
    raise InputError(
        "unknown_format",
        "this is not a recording in a known format; save it as WAV, FLAC, Ogg, MP3, M4A, WFDB, "
        "TDMS, LVM, EDF, MATLAB, NumPy or CSV",
    )
