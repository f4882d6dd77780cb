"""Verifying one record, with no log."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cache, partial
from pathlib import Path

from device_io.errors import InputError
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.envelope import MAX_BYTES, Envelope
from qgate.evidence.formats.keys import PublicKey


def verify_record(data: bytes, trusted: Sequence[PublicKey]) -> Entry:
    """Check the signature, and only then read the bytes that it covers."""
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
    entry = Entry.parse(envelope)
    expected = 2 if entry.kind == "key_rotated" else 1
    if len(envelope.signatures) != expected:
        raise VerificationError(
            "malformed", f"it should have {expected} signatures, and has {len(envelope.signatures)}"
        )
    return entry


def read_record(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise VerificationError("malformed", "it is larger than any record")
    return data


def match_recording(entries: Iterable[Entry], path: Path) -> tuple[Entry, str]:
    """The first record that names this file, and as what: `file-1`, `samples` or `audio`, say."""
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    decoded = cache(partial(_samples_sha256, path))
    for entry in entries:
        for name, signed in entry.digests.items():
            if signed == sha256:
                return entry, name
        # A live or simulated take had no file, so a later copy of it is known by its samples.
        had_no_file = "samples" in entry.digests and "file-1" not in entry.digests
        shape = entry.field("recording", "rate_hz"), entry.field("recording", "frames")
        if had_no_file and decoded(*shape) == entry.digests["samples"]:
            return entry, "samples"
    raise VerificationError(
        "wrong_recording",
        f"{path} is not what was judged: nothing signed has its SHA-256, {sha256[:16]}",
    )


def _samples_sha256(path: Path, rate_hz: float, frames: int) -> str | None:
    """None if the file cannot be read as a recording of this rate and length."""
    from device_io.files import read_recording
    from qgate.evidence.formats.attachments import canonical_samples

    try:
        recording = read_recording(path, rate_hz=rate_hz)
    except InputError:
        return None
    if len(recording.samples) != frames:
        return None
    return hashlib.sha256(canonical_samples(recording)).hexdigest()
