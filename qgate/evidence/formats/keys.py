"""Ed25519 public keys, and what the log needs of a private one."""

import hashlib
import re
from base64 import b64decode
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from device_io.errors import InputError

_PEM = re.compile(r"-----BEGIN PUBLIC KEY-----([^-]*)-----END PUBLIC KEY-----")
_REMEDY = "Give the file that `qgate keys public` prints."


@dataclass(frozen=True)
class PublicKey:
    raw: bytes

    @cached_property
    def id(self) -> str:
        """SHA-256 of the DER form, so that OpenSSL can name a key as we do."""
        return hashlib.sha256(self._encoded(serialization.Encoding.DER)).hexdigest()

    @property
    def pem(self) -> str:
        return self._encoded(serialization.Encoding.PEM).decode()

    def verifies(self, signature: bytes, message: bytes) -> bool:
        try:
            self._key.verify(signature, message)
        except InvalidSignature:
            return False
        return True

    @cached_property
    def _key(self) -> Ed25519PublicKey:
        return Ed25519PublicKey.from_public_bytes(self.raw)

    def _encoded(self, encoding: serialization.Encoding) -> bytes:
        return self._key.public_bytes(encoding, serialization.PublicFormat.SubjectPublicKeyInfo)


@dataclass(frozen=True)
class Signer:
    """A private key, wherever it is kept."""

    public: PublicKey
    sign: Callable[[bytes], bytes]


def parse_public_keys(text: str) -> tuple[PublicKey, ...]:
    """Every public key in a PEM file, whatever its line ends and indentation."""
    keys = tuple(_parse_public_key(body) for body in _PEM.findall(text))
    if not keys:
        found = "a private key, which a verifier never needs" if "PRIVATE" in text else "no PEM key"
        raise InputError("bad_key", f"The key file holds {found}. {_REMEDY}")
    return keys


def _parse_public_key(body: str) -> PublicKey:
    try:
        key = serialization.load_der_public_key(b64decode(body))
    except (ValueError, UnsupportedAlgorithm) as error:
        raise InputError("bad_key", f"The public key is damaged. {_REMEDY}") from error
    if not isinstance(key, Ed25519PublicKey):
        raise InputError("bad_key", f"The public key is not an Ed25519 key. {_REMEDY}")
    return PublicKey(key.public_bytes_raw())
