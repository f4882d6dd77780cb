"""How far one entry can be believed. A fault is an answer here, since a report must show it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from device_io.errors import InputError
from qgate.evidence.audit.reader import LogReader
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import Erasure
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.formats.merkle import leaf_hash, verify_inclusion
from qgate.evidence.storage.rows import Row
from qgate.reports.wording import moment, sentence

SIGNATURE, PROOF = "Signature", "Place in the log"


@dataclass(frozen=True)
class Check:
    name: str
    result: Literal["verified", "failed", "differs", "erased", "not_checked"]
    detail: str


def failed(name: str, fault: VerificationError) -> Check:
    return Check(name, "failed", f"{sentence(fault.message)}.")


def signed_by(entry: Entry) -> Check:
    key_id = Envelope.parse(entry.envelope).signatures[0].key_id
    return Check(SIGNATURE, "verified", f"Ed25519, by key {key_id[:16]}.")


def open_signed(log: LogReader, row: Row, trusted: Sequence[PublicKey]) -> Entry:
    """Raises `VerificationError` unless a key that can be trusted signed this entry."""
    log.chain.require_trusted(trusted)
    entry = log.chain.open(row.position, row.envelope)
    key = log.chain.key_at(entry.index)
    for term in log.chain.terms:
        since = term.compromised_from
        if term.key == key and since is not None and since <= entry.index:
            raise VerificationError(
                "compromised_key", f"key {key.id[:16]} is marked compromised from entry {since}"
            )
    return entry


def check_proof(log: LogReader, row: Row, entry: Entry) -> Check:
    try:
        row.require_copy_of(entry)
        head = log.checkpoint()
        leaf = leaf_hash(entry.envelope)
        if entry.index >= head.size or not verify_inclusion(
            leaf, entry.index, log.proof(entry, head), head.size, head.root
        ):
            raise VerificationError("bad_proof", "it is not in the tree that the log signed")
    except VerificationError as fault:
        return failed(PROOF, fault)
    return proved(entry, head.size)


def proved(entry: Entry, size: int) -> Check:
    detail = f"Entry {entry.index}, proved against the signed checkpoint of {size:,} entries."
    return Check(PROOF, "verified", detail)


def check_attachment(log: LogReader, entry: Entry, name: str) -> tuple[Check, bytes | None]:
    try:
        try:
            return attached(entry, name), log.attachment(entry, name)
        except InputError:
            return _erasure(log, entry, name), None
    except VerificationError as fault:
        return failed(sentence(name), fault), None


def attached(entry: Entry, name: str) -> Check:
    return Check(sentence(name), "verified", f"SHA-256 {entry.digests[name][:16]}, as signed.")


def _erasure(log: LogReader, entry: Entry, name: str) -> Check:
    """Marking content as erased must not be a way to hide it."""
    erasure = log.open(log.rows.at(log.blobs.attached_to(entry.index)[name].erased_by or 0))
    if erasure.kind != "erasure" or entry.index not in erasure.details(Erasure).entries:
        raise VerificationError(
            "missing_attachment", f"its {name} attachment is gone with no erasure logged"
        )
    return Check(sentence(name), "erased", f"By entry {erasure.index}, {moment(erasure.time)}.")
