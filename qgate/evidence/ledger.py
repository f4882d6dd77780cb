"""Recording decisions and events. When a call returns, what it wrote would survive a power cut."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from device_io.errors import InputError
from device_io.recording import Recording
from qgate.evidence.actor import local_actor
from qgate.evidence.formats.attachments import canonical_samples, salted_covariates, selected_audio
from qgate.evidence.formats.decision import decision_body
from qgate.evidence.formats.draft import Draft
from qgate.evidence.formats.entry import Entry, check_label
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import EventKind
from qgate.evidence.storage.blobs import Blob
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State, locate, system_clock
from qgate.evidence.storage.writer import Clock, Writer
from qgate.gate.assessment import Assessment
from qgate.gate.model import Model
from qgate.gate.policy import Policy


@dataclass(frozen=True)
class Record:
    id: str
    index: int
    """Its position in the log."""
    envelope: bytes
    """The signed record, to be saved byte for byte as `<id>.dsse.json`."""
    audio: bytes | None = None
    """The selected sensor's window as a WAV file, if a sensor was selected."""


class Ledger:
    """The log in a state folder, made on first use. Threads and processes may share one.

    Methods raise `InputError` for a bad argument and `StateError` when the disk or the key fails.
    Either way nothing was logged, and the caller must not give out the verdict.
    """

    def __init__(self, state: Path | str | None = None, *, clock: Clock = system_clock) -> None:
        self.state = State(locate(state), clock)
        self.state.create()

    def record_decision(
        self,
        recording: Recording,
        assessment: Assessment,
        policy: Policy,
        model: Model,
        *,
        site: str | None = None,
        subject: str | None = None,
        actor: str | None = None,
        covariates: Mapping[str, object] | None = None,
    ) -> Record:
        """Sign and log a decision with its samples. The actor defaults to the logged-in user."""
        check_label("site", site)
        audio = selected_audio(recording, assessment)
        contents = {
            "samples": canonical_samples(recording),
            "audio": audio,
            "covariates": salted_covariates(covariates) if covariates else None,
        }
        blobs = {
            name: Blob.of(content) for name, content in contents.items() if content is not None
        }
        digests = {
            **{f"file-{n}": sha256 for n, sha256 in enumerate(recording.origin.file_sha256, 1)},
            **{name: blob.sha256 for name, blob in blobs.items()},
        }
        body = decision_body(recording, assessment, policy, model, site)
        draft = Draft("decision", actor or local_actor(), body, subject, digests)
        with self.state.writing() as writer:
            _log_changes(writer, draft)
            entry = writer.append(draft)
            writer.blobs.attach(entry.index, blobs)
        return Record(entry.id, entry.index, entry.envelope, audio)

    def record_event(
        self,
        kind: EventKind,
        details: Mapping[str, object] | None = None,
        *,
        subject: str | None = None,
        actor: str | None = None,
    ) -> Record:
        """Sign and log an event. Details can never be erased: keep secrets and names out."""
        if kind not in get_args(EventKind):
            raise InputError(
                "bad_event", f"{kind!r} is not one of: {', '.join(get_args(EventKind))}."
            )
        draft = Draft(kind, actor or local_actor(), {"details": dict(details or {})}, subject)
        with self.state.writing() as writer:
            entry = writer.append(draft)
        return Record(entry.id, entry.index, entry.envelope)


def _log_changes(writer: Writer, decision: Draft) -> None:
    """Log a policy or a model that differs from the previous decision's."""
    if (row := writer.rows.newest(Query(kind="decision"))) is None:
        return
    previous = Entry.parse(Envelope.parse(row.envelope))
    for name in ("policy", "model"):
        if previous.field(name) != decision.body[name]:
            change = {"from": previous.field(name), "to": decision.body[name]}
            writer.append(Draft(f"{name}_changed", decision.actor, {"details": change}))
