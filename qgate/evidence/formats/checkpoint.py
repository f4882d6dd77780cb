"""Signed tree heads: C2SP `tlog-checkpoint` inside a `signed-note`."""

import hashlib
import re
from base64 import b64decode, b64encode
from dataclasses import dataclass
from typing import Self

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.keys import PublicKey, Signer

_ED25519 = b"\x01"
_NOTE = re.compile(
    r"(?P<origin>\S+)\n(?P<size>[1-9][0-9]{0,17})\n(?P<root>[A-Za-z0-9+/]{43}=)\n"
    r"\n(?P<signatures>(?:— \S+ \S+\n)+)"
)


@dataclass(frozen=True)
class Checkpoint:
    origin: str
    size: int
    root: bytes
    text: str

    @classmethod
    def sign(cls, origin: str, size: int, root: bytes, signer: Signer) -> Self:
        body = _body(origin, size, root)
        signature = b64encode(_key_hash(origin, signer.public) + signer.sign(body.encode()))
        return cls(origin, size, root, f"{body}\n— {origin} {signature.decode()}\n")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a checkpoint. It is unverified until `require_signer` has passed."""
        note = _NOTE.fullmatch(text)
        if note is None:
            raise VerificationError("bad_checkpoint", "the checkpoint is not a signed tree head")
        return cls(note["origin"], int(note["size"]), b64decode(note["root"]), text)

    def require_signer(self, key: PublicKey, name: str = "the checkpoint") -> None:
        """Fail unless this key signed it. Other signatures, such as a cosigner's, are ignored."""
        body = _body(self.origin, self.size, self.root)
        ours = re.findall(
            rf"^— {re.escape(self.origin)} ([A-Za-z0-9+/]{{91}}=)$", self.text, re.MULTILINE
        )
        if not self.text.startswith(body) or not any(
            signature[:4] == _key_hash(self.origin, key)
            and key.verifies(signature[4:], body.encode())
            for signature in map(b64decode, ours)
        ):
            raise VerificationError(
                "bad_checkpoint", f"{name} was altered, or not signed by key {key.id[:16]}"
            )


def origin_of(first_key: PublicKey) -> str:
    """A log's name, which comes from its first key and stays when the key changes."""
    return f"qgate/{first_key.id[:32]}"


def verifier_key(origin: str, key: PublicKey) -> str:
    """The key as `signed-note` tools take it."""
    return f"{origin}+{_key_hash(origin, key).hex()}+{b64encode(_ED25519 + key.raw).decode()}"


def _body(origin: str, size: int, root: bytes) -> str:
    return f"{origin}\n{size}\n{b64encode(root).decode()}\n"


def _key_hash(origin: str, key: PublicKey) -> bytes:
    return hashlib.sha256(origin.encode() + b"\n" + _ED25519 + key.raw).digest()[:4]
