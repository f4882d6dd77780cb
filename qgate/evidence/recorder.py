"""Logging a take: its decision, a retry of it, or its failure.

The command line, the daemon and `Ledger` all record decisions through `Recorder`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from device_io.errors import CodedError, DeviceError, InputError
from device_io.origin import Origin, ProfileStamp
from device_io.recording import Recording
from qgate.evidence.amendments import Standing, Standings
from qgate.evidence.examination import Protocol
from qgate.evidence.formats.attachments import canonical_samples, salted_covariates, selected_audio
from qgate.evidence.formats.decision import BenchReference, decision_body
from qgate.evidence.formats.entry import (
    CORRECTION,
    VOID,
    Draft,
    Entry,
    IdempotencyRecord,
    Processing,
    check_label,
    check_not_blank,
)
from qgate.evidence.formats.events import BenchOutcome
from qgate.evidence.storage.blobs import Blob, blobs_of
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.storage.state import State
from qgate.evidence.storage.writer import Writer, local_actor
from qgate.evidence.verification.reader import LogReader, read_log
from qgate.gate.assessment import Assessment
from qgate.gate.policy import Policy

if TYPE_CHECKING:
    from qgate.gate.model import Model
    from qgate.tools.bench.result import Bench, Step


@dataclass(frozen=True)
class Record:
    """An entry that is in the log and on the disk.

    Example:
        >>> record = qgate.Ledger("state").record_event("start")
        >>> b"signatures" in record.envelope
        True
    """

    entry: Entry
    """The signed entry. The properties below give its public parts."""
    audio: bytes | None = None
    """The selected sensor's window as a WAV file. None if none was selected, and for a retry."""
    repeated: bool = False
    """An earlier request with the same idempotency key made it, and nothing was added."""

    @property
    def id(self) -> str:
        """32 hex digits, by which commands and routes find the record."""
        return self.entry.id

    @property
    def index(self) -> int:
        """Its position in the log."""
        return self.entry.index

    @property
    def envelope(self) -> bytes:
        """The signed record, to be saved byte for byte as `<id>.dsse.json`."""
        return self.entry.envelope


@dataclass(frozen=True)
class DecisionRequest:
    """Who asks for a decision, and what it is of."""

    actor: str
    site: str | None = None
    subject: str | None = None
    examination: str | None = None
    idempotency: IdempotencyRecord | None = None
    covariates: Mapping[str, object] | None = None
    """Ignored in an examination, which has its own."""
    protocol: Protocol | None = None
    """The examination's, once `Recorder.admit` has looked it up."""
    processing: Processing | None = None

    def __post_init__(self) -> None:
        for name in ("actor", "site", "subject"):
            check_label(name, getattr(self, name))
        if self.subject is not None and self.examination is None:
            check_not_blank("subject", self.subject)


@dataclass(frozen=True)
class Recorder:
    """Signs what qgate's own gate decided, without assessing it again.

    An assessment from anywhere else goes to `Ledger.record_decision`, which checks it first.
    """

    state: State

    def admit(self, request: DecisionRequest) -> DecisionRequest | Record:
        """The record that answered this request before, or else the request, checked and completed.

        `record` checks again as it writes. Checking first saves a take that would be refused.
        """
        if request.idempotency is None and request.examination is None:
            return request
        with read_log(self.state) as log:
            if earlier := earlier_record(log, request.idempotency):
                return earlier
            if request.examination is None:
                return request
            examination = log.examination(request.examination)
        due, _ = examination.next_step(request.site, request.subject)
        if request.site is None:
            # Otherwise a recording that was sent twice would be filed under the next site.
            raise InputError("out_of_order", f"In an examination, name the `site`. {due!r} is due.")
        return replace(request, subject=examination.standing.subject, protocol=examination.protocol)

    def record(
        self,
        request: DecisionRequest,
        recording: Recording,
        assessment: Assessment,
        policy: Policy,
        model: "Model",
    ) -> Record:
        """Sign and log a decision with its samples, unless this is a retry of one that was logged.

        In an examination it becomes the try that is due, and the last try closes the examination.
        Real samples that were logged for another subject or site are refused there, and are marked
        with `duplicate_of` elsewhere.
        """
        audio = selected_audio(recording, assessment)
        blobs = blobs_of(samples=canonical_samples(recording), audio=audio)
        files = {f"file-{n}": digest for n, digest in enumerate(recording.origin.file_sha256, 1)}
        site, subject = request.site, request.subject
        body = decision_body(recording, assessment, policy, model, site)
        if request.processing:
            body["processing"] = request.processing.model_dump()
        distinctive = list(blobs.values()) if _is_distinctive(recording) else []
        with self.state.writing() as writer:
            if request.idempotency:
                if earlier := earlier_record(LogReader(writer.connection), request.idempotency):
                    return earlier
                body["request"] = request.idempotency.model_dump()
            if request.examination:
                log = LogReader(writer.connection)
                so_far = log.examination(request.examination)
                site, step = so_far.next_step(site, request.subject)
                body |= {"site": site, "examination": step.model_dump()}
                subject = so_far.standing.subject
                blobs |= blobs_of(covariates=log.held(so_far.opened, "covariates"))
            elif request.covariates:
                blobs |= blobs_of(covariates=salted_covariates(request.covariates))
            if original := _original(writer.rows, distinctive, subject, site):
                if request.examination:
                    raise InputError(
                        "duplicate_samples",
                        f"This recording is in record {original}, for another subject or site. "
                        "Make a new recording, or void that record if it was the mistake.",
                    )
                body["duplicate_of"] = original
            body["bench"] = latest_bench(writer.rows, recording.origin)
            draft = Draft("decision", request.actor, body, subject, files)
            _log_changes(writer, draft)
            entry = writer.append(draft, blobs)
            if request.examination:
                so_far = replace(so_far, decisions=(*so_far.decisions, entry))
                if so_far.due is None:
                    writer.append(so_far.closing(request.actor))
        return Record(entry, audio)

    def record_failed_take(
        self, request: DecisionRequest, profile: ProfileStamp | None, cause: BaseException | str
    ) -> None:
        """Log a take that ended with no verdict, because of an error or for the reason named.

        Only an error's code is logged, since its message may name a path.
        """
        match cause:
            case DeviceError():
                kind, why = "device_fault", {"fault": cause.code}
            case CodedError():
                kind, why = "take_abandoned", {"cause": cause.code}
            case _:
                kind, why = (
                    "take_abandoned",
                    {"cause": cause if isinstance(cause, str) else "internal"},
                )
        details = {
            "profile": profile.model_dump() if profile else None,
            "site": request.site,
            "examination": request.examination,
        }
        with self.state.writing() as writer:
            writer.append(Draft(kind, request.actor, {"details": details | why}, request.subject))


def earlier_record(log: LogReader, idempotency: IdempotencyRecord | None) -> Record | None:
    entry = log.answer_to(idempotency) if idempotency else None
    return Record(entry, repeated=True) if entry else None


def standing_in(log: LogReader, entry: Entry) -> Standing:
    """What holds for an entry now, after the voids and corrections in its log."""
    record = entry.examination or entry.id
    found = (log.entries(Query(kind=kind, examination=record)) for kind in (VOID, CORRECTION))
    return Standings(chain.from_iterable(found)).of(entry)


def _is_distinctive(recording: Recording) -> bool:
    """Whether no other take could have these samples. Two takes from a dead sensor do."""
    is_real = recording.origin.kind not in ("simulated", "replayed")
    samples = recording.samples
    return is_real and bool(((samples != samples[:1]) & np.isfinite(samples)).any())


def _original(rows: Rows, blobs: list[Blob], subject: str | None, site: str | None) -> str | None:
    """The decision that has these samples, or this audio, under another subject or site."""
    return next(filter(None, (rows.filed_elsewhere(b.sha256, subject, site) for b in blobs)), None)


def _log_changes(writer: Writer, decision: Draft) -> None:
    """Log a policy or a model that differs from the previous decision's."""
    if (row := writer.rows.newest(Query(kind="decision"))) is None:
        return
    previous = row.unverified_entry().predicate
    for name in ("policy", "model"):
        if previous.get(name) != decision.body[name]:
            change = {"from": previous.get(name), "to": decision.body[name]}
            writer.append(Draft(f"{name}_changed", decision.actor, {"details": change}))


def record_bench(state: State, bench: "Bench", takes: "Mapping[Step, Recording]") -> Entry:
    """Sign and log a bench result, with the digest of each take's samples, which are not kept."""
    digests = {
        str(step): sha256(canonical_samples(take)).hexdigest() for step, take in takes.items()
    }
    draft = Draft("bench", local_actor(), {"details": bench.model_dump(mode="json")}, None, digests)
    with state.writing() as writer:
        return writer.append(draft)


def latest_bench(rows: Rows, origin: Origin) -> dict[str, object] | None:
    """A decision's `bench` field: the latest bench entry that applies to its device, if any."""
    if origin.profile is None:
        return None
    for row in rows.search(Query(kind="bench", device=origin.profile.name), newest_first=True):
        entry = row.unverified_entry()
        if _applies_to(bench := entry.details(BenchOutcome), origin):
            return BenchReference(
                record_id=entry.id, index=entry.index, time=entry.time, verdict=bench.verdict
            ).model_dump()
    return None


def _applies_to(bench: BenchOutcome, origin: Origin) -> bool:
    """A simulated bench applies to no real device, and one unit's bench to no other unit."""
    simulated = any(take.kind == "simulated" for take in bench.takes.values())
    if simulated and origin.kind != "simulated":
        return False
    instruments = origin.device.instruments if origin.device else ()
    serials = {instrument.serial for instrument in instruments if instrument.serial}
    benched = set(bench.serials)
    return serials == benched or not (serials and benched)
