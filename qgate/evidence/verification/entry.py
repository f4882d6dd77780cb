"""Which key had to sign which entry, learned from the log itself. No I/O.

A chain that holds together shows only that one party wrote it. `require_trusted` says who.
"""

from collections.abc import Collection
from dataclasses import dataclass

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.checkpoint import origin_of
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import Compromise, NewKey
from qgate.evidence.formats.keys import PublicKey


@dataclass
class Term:
    """One key's time as the log's signer."""

    key: PublicKey
    first: int
    since: str
    compromised_from: int | None = None


class KeyChain:
    def __init__(self) -> None:
        self.terms: list[Term] = []

    @property
    def origin(self) -> str:
        return origin_of(self.terms[0].key)

    def key_at(self, index: int) -> PublicKey:
        """The key in force once this entry is written."""
        return next(term.key for term in reversed(self.terms) if term.first <= index)

    def admit(self, index: int, data: bytes) -> Entry:
        """Open the next entry, and learn from it. Entries about keys must all come, in order."""
        envelope = Envelope.parse(data)
        if not self.terms or len(envelope.signatures) > 1:
            self._begin_term(index, envelope)
        entry = self._open(index, envelope)
        if entry.kind == "key_compromised":
            self._mark(entry.details(Compromise))
        return entry

    def open(self, index: int, data: bytes) -> Entry:
        """Open any entry, once those about keys have been admitted."""
        return self._open(index, Envelope.parse(data))

    def require_trusted(self, trusted: Collection[PublicKey]) -> None:
        """Any key of the chain will do, as each handover is signed from both sides."""
        if not any(term.key in trusted for term in self.terms):
            raise VerificationError(
                "wrong_key",
                f"it is signed by key {self.terms[0].key.id[:16]}, and no key that you brought "
                "ever signed this log",
                entry=0,
            )

    def _open(self, index: int, envelope: Envelope) -> Entry:
        begins_term = any(term.first == index for term in self.terms)
        outgoing = [self.key_at(index - 1)] if begins_term and index else []
        envelope.require_signers([*outgoing, self.key_at(index)])
        entry = Entry.parse(envelope)
        if entry.position.origin != self.origin:
            raise VerificationError("misplaced", "it was signed for another log")
        if entry.index != index:
            raise VerificationError(
                "misplaced", f"it was signed as entry {entry.index}, so it was moved or copied"
            )
        if (entry.kind in ("log_created", "key_rotated")) != begins_term:
            raise VerificationError("wrong_key", "a change of key must be signed by both keys")
        return entry

    def _begin_term(self, index: int, envelope: Envelope) -> None:
        # The one read before a signature is checked: the key to check it with is in the payload.
        entry = Entry.parse(envelope)
        if not self.terms and (index, entry.kind) != (0, "log_created"):
            raise VerificationError("missing_entry", "the log's first entry is missing", entry=0)
        if self.terms and entry.kind != "key_rotated":
            raise VerificationError("wrong_key", "it has more signatures than it should")
        self.terms.append(Term(entry.details(NewKey).key, index, entry.time))

    def _mark(self, compromise: Compromise) -> None:
        for term in self.terms:
            if term.key.id == compromise.key_id and (
                term.compromised_from is None or compromise.from_index < term.compromised_from
            ):
                term.compromised_from = compromise.from_index
