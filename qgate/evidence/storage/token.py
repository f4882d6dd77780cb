"""Keys that never leave a PKCS#11 token."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

from device_io.extras import import_needing
from device_io.frozen import Frozen
from qgate.evidence.errors import StateError
from qgate.evidence.formats.entry import Hex32
from qgate.evidence.formats.keys import PublicKey, Signer

if TYPE_CHECKING:
    from pkcs11 import Session

PIN_VARIABLE = "QGATE_PKCS11_PIN"
_ED25519_OID_DER = bytes.fromhex("06032b6570")


class Token(Frozen):
    module: str
    """The maker's PKCS#11 library."""
    label: str
    """Tokens are found by label, since slots are renumbered."""

    @classmethod
    def named(cls, module: str, label: str) -> Self:
        """A relative path is fixed now, so that no later working folder supplies the library."""
        return cls(module=str(Path(module).absolute()), label=label)


class TokenKey(Frozen):
    """Where to find a key. It holds no secret."""

    token: Token
    object_id: Hex32
    public_key: Hex32

    @property
    def public(self) -> PublicKey:
        return PublicKey(bytes.fromhex(self.public_key))


@contextmanager
def logged_in(token: Token) -> Iterator["Session"]:
    pkcs11 = import_needing("pkcs11", extra="pkcs11")
    if not (pin := os.environ.get(PIN_VARIABLE)):
        raise StateError("token_unusable", f"Set {PIN_VARIABLE} to the PIN of {token.label!r}.")
    try:
        found = pkcs11.lib(token.module).get_token(token_label=token.label)
        with found.open(rw=True, user_pin=pin) as session:
            yield session
    except pkcs11.PKCS11Error as error:
        raise StateError(
            "token_unusable",
            f"The token {token.label!r} failed: {_reason(error)}. Check that it is "
            f"plugged in, that {token.module} is its library, and that {PIN_VARIABLE} is right.",
        ) from error


def generate_in(token: Token) -> TokenKey:
    with logged_in(token) as session:
        from pkcs11 import Attribute, KeyType, Mechanism, MechanismFlag

        object_id = secrets.token_bytes(32)
        public, _ = session.generate_keypair(
            KeyType.EC_EDWARDS,
            id=object_id,
            label="qgate",
            store=True,
            capabilities=MechanismFlag.SIGN | MechanismFlag.VERIFY,
            mechanism=Mechanism.EC_EDWARDS_KEY_PAIR_GEN,
            public_template={Attribute.EC_PARAMS: _ED25519_OID_DER},
            private_template={Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False},
        )
        # Some tokens wrap the point in DER and some do not. It ends with the key either way.
        raw = public[Attribute.EC_POINT][-32:]
    return TokenKey(token=token, object_id=object_id.hex(), public_key=raw.hex())


def signer_in(session: "Session", key: TokenKey) -> Signer:
    from pkcs11 import Mechanism, ObjectClass

    private = session.get_key(ObjectClass.PRIVATE_KEY, id=bytes.fromhex(key.object_id))
    public = key.public

    def sign(message: bytes) -> bytes:
        signature: bytes = private.sign(message, mechanism=Mechanism.EDDSA)  # type: ignore[attr-defined]
        # One bad signature from a failing token would spoil the log for good.
        if not public.verifies(signature, message):
            raise StateError(
                "token_unusable",
                f"The token {key.token.label!r} gave a signature that is not key "
                f"{public.id[:16]}'s. Check that it is the right token.",
            )
        return signature

    return Signer(public, sign)


def _reason(error: Exception) -> str:
    return str(error) or type(error).__name__
