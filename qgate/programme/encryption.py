"""Encrypting to a programme's public key with age, for what is synced and for backups."""

import errno
import io
import os
import shutil
import tarfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from types import ModuleType
from typing import IO

from device_io.errors import InputError
from device_io.extras import import_needing
from device_io.text import decode
from qgate.evidence.errors import VerificationError
from qgate.evidence.storage.files import disk_full, explained, make_folder, whole_file
from qgate.evidence.storage.state import State

_PUBLIC, _SECRET = "age1", "AGE-SECRET-KEY-1"
_MAX_KEY_FILE_BYTES = 2**16


@dataclass(frozen=True)
class AgeKeys:
    """Public keys to encrypt to, and files of secret keys to decrypt with. Either may be empty."""

    recipients: Sequence[str] = ()
    """Each is a key, or the path of a file of keys."""
    identities: Sequence[Path] = ()
    """Paths, so that a secret is never sent to a worker."""

    def encrypt(self, plain: IO[bytes], out: IO[bytes]) -> None:
        _age().encrypt_io(plain, out, self.public_keys())

    def decrypt(self, sealed: IO[bytes], out: IO[bytes]) -> None:
        age = _age()
        if not self.identities:
            raise VerificationError("encrypted", "it is encrypted; give the key with --identity")
        try:
            keys = [key for path in self.identities for key in _keys_in(path, _SECRET)]
            identities = [age.x25519.Identity.from_str(key) for key in keys]
        except age.IdentityError as error:
            raise InputError("bad_key", "An age secret key is damaged. Copy it again.") from error
        try:
            age.decrypt_io(sealed, out, identities)
        except (age.DecryptError, OSError) as error:
            if os.strerror(errno.ENOSPC) in str(error):
                raise disk_full(gettempdir()) from error
            raise VerificationError(
                "encrypted", f"it is damaged, or was encrypted to another key ({error})"
            ) from error

    def public_keys(self) -> list[object]:
        keys = []
        for given in self.recipients:
            if given.upper().startswith(_SECRET):
                raise InputError("bad_key", f"That is a secret key. Give the public {_PUBLIC}….")
            is_key = given.startswith(_PUBLIC) and given.isalnum()
            keys += [given] if is_key else _keys_in(Path(given), _PUBLIC)
        try:
            return [_age().x25519.Recipient.from_str(key) for key in keys]
        except _age().RecipientError as error:
            raise InputError("bad_key", "An age public key is damaged. Copy it again.") from error


def public_key_of(identity: Path) -> str:
    """The public key of an identity file, which is made if it is absent."""
    x25519 = _age().x25519
    if not identity.exists():
        with explained(identity), whole_file(identity) as file:
            file.write(f"{x25519.Identity.generate()}\n".encode())
    return str(x25519.Identity.from_str(_keys_in(identity, _SECRET)[0]).to_public())


@contextmanager
def backup_folder(target: Path, recipients: Sequence[str], state: State) -> Iterator[Path]:
    """Where to write a backup. With recipients, it ends as one encrypted tar file at `target`.

    The plain copy is made in the state folder, and never touches the backup's disk.
    """
    if not recipients:
        yield target
        return
    state.require_log()
    keys, beside = AgeKeys(recipients), state.folder
    keys.public_keys()
    if target.exists():
        raise InputError("file_exists", f"{target} exists already. Give the backup another name.")
    with explained(target), state.scratch() as folder, TemporaryFile(dir=beside) as plain:
        yield folder
        with tarfile.open(fileobj=plain, mode="w") as archive:
            for path in sorted(folder.iterdir()):
                archive.add(path, path.name)
        plain.seek(0)
        with whole_file(target) as file:
            keys.encrypt(plain, file)


@contextmanager
def opened_backup(source: Path, identities: Sequence[Path], beside: Path) -> Iterator[Path]:
    """A backup's folder. An encrypted one is unpacked in `beside` until the block ends."""
    if not source.is_file():
        yield source
        return
    make_folder(beside)
    with State(beside).scratch() as folder:
        with source.open("rb") as sealed, TemporaryFile(dir=beside) as plain:
            AgeKeys(identities=identities).decrypt(sealed, plain)
            plain.seek(0)
            _unpack(plain, folder)
        yield folder


def _unpack(plain: IO[bytes], folder: Path) -> None:
    """Take only plain files, with plain names: anyone can encrypt to a public key."""
    try:
        with tarfile.open(fileobj=plain, mode="r:") as archive:
            for member in archive:
                path = (folder / member.name).resolve()
                if member.isfile() and path.is_relative_to(folder.resolve()):
                    make_folder(path.parent)
                    with whole_file(path) as file:
                        shutil.copyfileobj(archive.extractfile(member) or io.BytesIO(), file)
    except tarfile.TarError as error:
        raise VerificationError("malformed", "it is not a qgate backup") from error


def _keys_in(path: Path, prefix: str) -> list[str]:
    with path.open("rb") as file:
        lines = decode(file.read(_MAX_KEY_FILE_BYTES)).splitlines()
    if keys := [line.strip() for line in lines if line.strip().startswith(prefix)]:
        return keys
    raise InputError("bad_key", f"{path} has no age key: no line of it starts with {prefix}.")


def _age() -> ModuleType:
    return import_needing("pyrage", extra="age")
