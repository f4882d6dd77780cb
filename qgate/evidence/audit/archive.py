"""Reading a ZIP file that came from a stranger: never unpacked, and never read past a limit."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from pydantic import ValidationError

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats import bundle as layout
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.envelope import MAX_BYTES

_MAX_LINE_BYTES = MAX_BYTES + 2**16
_MAX_ATTACHMENT_BYTES = 2**37
"""Above 128 channels for ten minutes at 192 kHz."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class Archive:
    def __init__(self, file: BinaryIO) -> None:
        with _readable():
            self._zip = zipfile.ZipFile(file)
        files = [name for name in self._zip.namelist() if not name.endswith("/")]
        self.names = set(files)
        if len(self.names) != len(files):
            raise VerificationError("malformed", "the bundle has two members of one name")

    def contents(self) -> layout.Contents:
        try:
            return layout.Contents.model_validate_json(self.read(layout.CONTENTS, MAX_BYTES))
        except ValidationError as error:
            raise VerificationError(
                "unknown_format", "it is not a bundle of format 1, and may need a later qgate"
            ) from error

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.parse(self.read(layout.CHECKPOINT, 2**16).decode(errors="replace"))

    def lines(self) -> Iterator[layout.Line]:
        with _readable(), self._zip.open(self._member(layout.ENTRIES)) as file:
            for number, text in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
                try:
                    yield layout.Line.model_validate_json(text)
                except ValidationError as error:
                    raise VerificationError(
                        "malformed", f"line {number} of {layout.ENTRIES} is not an entry"
                    ) from error

    def read(self, name: str, limit_bytes: int = _MAX_ATTACHMENT_BYTES) -> bytes:
        member = self._member(name, limit_bytes)
        with _readable(), self._zip.open(member) as file:
            return file.read(member.file_size)

    def sha256(self, name: str) -> str:
        digest = hashlib.sha256()
        with _readable(), self._zip.open(self._member(name, _MAX_ATTACHMENT_BYTES)) as file:
            while part := file.read(2**20):
                digest.update(part)
        return digest.hexdigest()

    def _member(self, name: str, limit_bytes: int | None = None) -> zipfile.ZipInfo:
        if name not in self.names:
            raise VerificationError("malformed", f"it is not a qgate bundle: it has no {name}")
        info = self._zip.getinfo(name)
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise VerificationError("malformed", f"{name} is neither stored nor deflated")
        if limit_bytes is not None and info.file_size > limit_bytes:
            raise VerificationError("malformed", f"{name} is larger than qgate ever writes it")
        return info


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise VerificationError("damaged", f"the ZIP file is damaged: {error}") from error
