"""The `keys` folder. The log says which key is current; this holds the means to sign with it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from qgate.evidence.errors import StateError
from qgate.evidence.formats.keys import PublicKey, Signer
from qgate.evidence.storage.files import make_folder, whole_file


class Keyring:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def files(self) -> list[Path]:
        return sorted(self._folder.glob("*.pem"))

    def public_keys(self) -> list[PublicKey]:
        return [_read_private_key(path).public for path in self.files()]

    def generate(self) -> PublicKey:
        key = Ed25519PrivateKey.generate()
        public = PublicKey(key.public_key().public_bytes_raw())
        pem = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        make_folder(self._folder)
        with whole_file(self._folder / f"{public.id}.pem") as file:
            file.write(pem)
        return public

    @contextmanager
    def signer(self, key_id: str) -> Iterator[Signer]:
        path = next((path for path in self.files() if path.stem == key_id), None)
        if path is None:
            raise StateError(
                "key_missing",
                f"The log's signing key {key_id[:16]} is not in {self._folder}. "
                "Put it back from a backup, or start a new log in another state folder.",
            )
        yield _read_private_key(path)


def _read_private_key(path: Path) -> Signer:
    if os.name == "posix" and (mode := path.stat().st_mode & 0o777) & 0o077:
        raise StateError(
            "key_exposed",
            f"The signing key {path} has mode {mode:o}, which lets other users at it. "
            "Run `chmod 600` on it, then `qgate keys rotate` if anyone may have read it.",
        )
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise StateError(
            "key_damaged", f"{path} is not an Ed25519 private key. Put it back from a backup."
        )
    return Signer(PublicKey(key.public_key().public_bytes_raw()), key.sign)
