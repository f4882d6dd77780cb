"""The rules that one entry must meet, whether it is read from a log or from a bundle. No I/O.

1. `KeyChain.open`: the key in force at its position signed it, for that position in this log.
2. `KeyChain.require_trusted`: one of the log's keys is one that the reader trusts.
3. `require_uncompromised`: its key was not marked compromised by then.
4. `require_included`: it is a leaf of the checkpoint's tree.
5. `verified_parts`: each attachment is the one that was signed.
6. `require_erased`: an attachment is absent only if the log records its erasure.

`verify_record` checks what can be checked of a record that comes without its log.
"""

import hashlib
import sys
from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.checkpoint import Checkpoint, origin_of
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import KEY_KINDS, Compromise, NewKey
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.formats.merkle import leaf_hash, verify_inclusion


@dataclass
class KeyTerm:
    """A signing key, and the position and time at which it came into force."""

    key: PublicKey
    first: int
    since: str
    compromised_from: int | None = None


class KeyChain:
    """Which key had to sign which entry, learned from the log's own entries about keys."""

    def __init__(self) -> None:
        self.terms: list[KeyTerm] = []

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
            self._note_compromise(entry.details(Compromise))
        return entry

    def open(self, index: int, data: bytes) -> Entry:
        """Open any entry, once those about keys have been admitted."""
        return self.marked(self._open(index, Envelope.parse(data)))

    def marked(self, entry: Entry) -> Entry:
        """The entry, with `compromised_from` set if it rests on a compromised key."""
        for term, positions in self.compromised():
            if entry.index in positions and entry.kind not in KEY_KINDS:
                return replace(entry, compromised_from=term.compromised_from)
        return entry

    def compromised(self) -> Iterator[tuple[KeyTerm, range]]:
        """Each compromised key, with the positions at which its signature proves nothing.

        Each range stops at the rotation away from the key.
        """
        ends = [*(term.first for term in self.terms[1:]), sys.maxsize]
        for term, end in zip(self.terms, ends, strict=True):
            if term.compromised_from is not None:
                yield term, range(max(term.compromised_from, term.first), end)

    def require_trusted(self, trusted: Collection[PublicKey]) -> None:
        """Fail unless a trusted key is in the chain. Any will do: both keys sign a rotation."""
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
        # This payload is read before its signature is checked, since it holds the key to use.
        entry = Entry.parse(envelope)
        if not self.terms and (index, entry.kind) != (0, "log_created"):
            raise VerificationError("missing_entry", "the log's first entry is missing", entry=0)
        if self.terms and entry.kind != "key_rotated":
            raise VerificationError("wrong_key", "it has more signatures than it should")
        self.terms.append(KeyTerm(entry.details(NewKey).key, index, entry.time))

    def _note_compromise(self, compromise: Compromise) -> None:
        for term in self.terms:
            if term.key.id == compromise.key_id and (
                term.compromised_from is None or compromise.from_index < term.compromised_from
            ):
                term.compromised_from = compromise.from_index


def require_uncompromised(entry: Entry) -> None:
    if entry.compromised:
        raise VerificationError(
            "compromised_key",
            f"key {entry.key_id[:16]} is marked compromised from entry {entry.compromised_from}",
            entry.index,
        )


def require_included(index: int, data: bytes, proof: Sequence[bytes], head: Checkpoint) -> None:
    if not verify_inclusion(leaf_hash(data), index, proof, head.size, head.root):
        raise VerificationError(
            "bad_proof", "it is not in the checkpoint's tree, so one of the two was altered", index
        )


def verified_parts(name: str, sha256: str, parts: Iterable[bytes]) -> Iterator[bytes]:
    """Pass an attachment on, a part at a time. It is verified only once the last is taken."""
    digest, found = hashlib.sha256(), False
    for part in parts:
        digest.update(part)
        found = True
        yield part
    if not found:
        raise _missing(name)
    if digest.hexdigest() != sha256:
        raise VerificationError(
            "bad_attachment", f"its {name} attachment is not the one that was signed"
        )


def require_signed_content(name: str, sha256: str, parts: Iterable[bytes]) -> None:
    for _ in verified_parts(name, sha256, parts):
        pass


def require_erased(index: int, name: str, erased: Container[int]) -> None:
    """`erased` holds the positions that signed erasures list."""
    if index not in erased:
        raise _missing(name, index)


def _missing(name: str, index: int | None = None) -> VerificationError:
    return VerificationError(
        "missing_attachment", f"its {name} attachment is gone with no erasure logged", index
    )


def verify_envelope(data: bytes, trusted: Sequence[PublicKey]) -> Envelope:
    """Check that every signature is right, and is by a trusted key."""
    envelope = Envelope.parse(data)
    known = {key.id: key for key in trusted}
    for signature in envelope.signatures:
        if signature.key_id not in known:
            raise VerificationError(
                "wrong_key",
                f"it names key {signature.key_id[:16]}, which you did not bring; if the key was "
                "rotated, use `qgate keys public --all` or verify an exported bundle",
            )
    envelope.require_signers([known[signature.key_id] for signature in envelope.signatures])
    return envelope


def verify_record(data: bytes, trusted: Sequence[PublicKey]) -> Entry:
    """Check the signature, and only then read the bytes that it covers."""
    entry = Entry.parse(envelope := verify_envelope(data, trusted))
    expected = 2 if entry.kind == "key_rotated" else 1
    if len(envelope.signatures) != expected:
        raise VerificationError(
            "malformed", f"it should have {expected} signatures, and has {len(envelope.signatures)}"
        )
    return entry
