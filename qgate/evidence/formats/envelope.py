"""DSSE envelopes, in the one serialisation that qgate writes.

DSSE signs the payload alone. Allowing one serialisation of the rest means that no byte of a record
can change unnoticed: not its spacing, the spare bits of its base64, nor its key hints.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.keys import PublicKey, Signer

PAYLOAD_TYPE = "application/vnd.in-toto+json"
MAX_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Signature:
    key_id: str
    value: bytes


@dataclass(frozen=True)
class Envelope:
    payload: bytes
    signatures: tuple[Signature, ...]

    @classmethod
    def sign(cls, payload: bytes, signers: Sequence[Signer]) -> Self:
        message = _signing_input(payload)
        return cls(payload, tuple(Signature(s.public.id, s.sign(message)) for s in signers))

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """Read an envelope. It is unverified until `require_signers` has passed."""
        try:
            fields = json.loads(data)
            signatures = tuple(
                Signature(str(each["keyid"]), b64decode(each["sig"]))
                for each in fields["signatures"]
            )
            envelope = cls(b64decode(fields["payload"]), signatures)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise VerificationError("malformed", "it is not a DSSE envelope") from error
        if not signatures:
            raise VerificationError("bad_signature", "it has no signature")
        if envelope.to_bytes() != data:
            raise VerificationError(
                "malformed",
                "its bytes are not as qgate writes them, so it was altered, "
                "or reformatted by an editor",
            )
        return envelope

    def to_bytes(self) -> bytes:
        return self._bytes

    @cached_property
    def _bytes(self) -> bytes:
        signatures = [
            {"keyid": e.key_id, "sig": b64encode(e.value).decode()} for e in self.signatures
        ]
        return b'{"payload":"%b","payloadType":"%b","signatures":%b}' % (
            b64encode(self.payload),
            PAYLOAD_TYPE.encode(),
            json.dumps(signatures, separators=(",", ":")).encode(),
        )

    def require_signers(self, keys: Sequence[PublicKey]) -> None:
        """Fail unless exactly these keys signed the payload, in this order."""
        expected, named = [key.id for key in keys], [each.key_id for each in self.signatures]
        if named != expected:
            raise VerificationError(
                "wrong_key",
                f"it should be signed by key {_short(expected)}, but names {_short(named)}",
            )
        message = _signing_input(self.payload)
        for key, signature in zip(keys, self.signatures, strict=True):
            if not key.verifies(signature.value, message):
                raise VerificationError(
                    "bad_signature", "its signature does not match its content, so it was altered"
                )


def _signing_input(payload: bytes) -> bytes:
    """DSSE's pre-authentication encoding."""
    return b"DSSEv1 %d %b %d %b" % (len(PAYLOAD_TYPE), PAYLOAD_TYPE.encode(), len(payload), payload)


def _short(key_ids: Sequence[str]) -> str:
    return " and ".join(key_id[:16] for key_id in key_ids)
