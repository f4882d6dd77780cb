"""The kinds of event, and the details of those that verification depends on."""

from typing import Literal

from qgate.evidence.formats.entry import Hex32, Index, Signed
from qgate.evidence.formats.keys import PublicKey

EventKind = Literal[
    "start",
    "stop",
    "self_test",
    "token_created",
    "token_revoked",
    "device_fault",
    "take_abandoned",
    "access_refused",
]
"""What a caller may log. The ledger writes every other kind itself, when the thing happens."""

KEY_KINDS = ("log_created", "key_rotated", "key_compromised")


class NewKey(Signed):
    """`log_created` and `key_rotated`: the key that signs from here on."""

    public_key: Hex32

    @property
    def key(self) -> PublicKey:
        return PublicKey(bytes.fromhex(self.public_key))


class Compromise(Signed):
    """`key_compromised`: what this key signed at or after this position proves nothing."""

    key_id: Hex32
    from_index: Index


class Erasure(Signed):
    """`erasure`: the decisions whose samples, audio and covariates were destroyed."""

    entries: list[Index]
    before: str | None


class Selection(Signed):
    """Which entries were asked for. `since` is inside the period and `until` is not."""

    since: str | None = None
    until: str | None = None
    subject: str | None = None


class Export(Signed):
    """`export`: what a bundle holds, so that nothing can be taken out of it unnoticed."""

    selection: Selection
    entries: Index
    entries_root: Hex32
    """The root of a tree whose leaves are the bundle's entries before this one."""
    attachments: list[str]
    """The names of the attachments that come with each decision, unless they were erased."""
    erased: list[Index]
