"""Recording decisions and events. When a call returns, what it wrote would survive a power cut."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from device_io.errors import InputError
from device_io.origin import Origin
from device_io.recording import Recording
from qgate.evidence.examination import CLOSED, OPENED, Covariates, Examination, Opened, Protocol
from qgate.evidence.formats.attachments import canonical_samples, salted_covariates, selected_audio
from qgate.evidence.formats.decision import BenchReference, decision_body
from qgate.evidence.formats.entry import Draft, Entry, IdempotencyRecord, check_label
from qgate.evidence.formats.events import BenchOutcome, EventKind
from qgate.evidence.storage.blobs import Blob
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.storage.state import State, locate, system_clock
from qgate.evidence.storage.writer import Clock, Writer, local_actor
from qgate.evidence.verification.reader import LogReader
from qgate.gate.assessment import Assessment
from qgate.gate.model import Model
from qgate.gate.policy import Policy

if TYPE_CHECKING:
    from qgate.analysis.bench.result import Bench, Step


@dataclass(frozen=True)
class Record:
    entry: Entry
    audio: bytes | None = None
    """The selected sensor's window as a WAV file, if a sensor was selected just now."""
    repeated: bool = False
    """An earlier request with the same mark made it, and nothing was added."""

    @property
    def id(self) -> str:
        return self.entry.id

    @property
    def index(self) -> int:
        """Its position in the log."""
        return self.entry.index

    @property
    def envelope(self) -> bytes:
        """The signed record, to be saved byte for byte as `<id>.dsse.json`."""
        return self.entry.envelope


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
        examination: str | None = None,
        request: IdempotencyRecord | None = None,
    ) -> Record:
        """Sign and log a decision with its samples. The actor defaults to the logged-in user.

        In an examination it becomes the try that is due, with that examination's subject and
        covariates, and the last try closes it.
        """
        check_label("site", site)
        audio = selected_audio(recording, assessment)
        blobs = _blobs(samples=canonical_samples(recording), audio=audio)
        files = {f"file-{n}": sha256 for n, sha256 in enumerate(recording.origin.file_sha256, 1)}
        body = decision_body(recording, assessment, policy, model, site) | _marked(request)
        actor = actor or local_actor()
        with self.state.writing() as writer:
            if earlier := _answer_to(writer, request):
                return earlier
            if examination:
                log = LogReader(writer.connection)
                so_far = log.examination(examination)
                site, step = so_far.next_step(site, subject)
                body |= {"site": site, "examination": step.model_dump()}
                subject = so_far.opened.subject
                blobs |= _blobs(covariates=log.held(so_far.opened, "covariates"))
            elif covariates:
                blobs |= _blobs(covariates=salted_covariates(covariates))
            body["bench"] = latest_bench(writer.rows, recording.origin)
            draft = Draft("decision", actor, body, subject, files | _digests(blobs))
            _log_changes(writer, draft)
            entry = writer.append(draft)
            writer.blobs.attach(entry.index, blobs)
            if examination:
                so_far = replace(so_far, decisions=(*so_far.decisions, entry))
                if so_far.due is None:
                    _close(writer, so_far, actor)
        return Record(entry, audio)

    def open_examination(
        self,
        protocol: Protocol,
        subject: str,
        covariates: Covariates | None = None,
        *,
        actor: str | None = None,
        request: IdempotencyRecord | None = None,
    ) -> Record:
        """The record's id is the examination's."""
        known = covariates.model_dump(exclude_none=True) if covariates else {}
        blobs = _blobs(covariates=salted_covariates(known) if known else None)
        body = {"details": Opened(protocol=protocol).model_dump(mode="json")} | _marked(request)
        draft = Draft(OPENED, actor or local_actor(), body, subject, _digests(blobs))
        with self.state.writing() as writer:
            if earlier := _answer_to(writer, request):
                return earlier
            entry = writer.append(draft)
            writer.blobs.attach(entry.index, blobs)
        return Record(entry)

    def close_examination(self, examination: str, *, actor: str | None = None) -> Record:
        """Close it as it stands. One that is closed already stays as it is."""
        with self.state.writing() as writer:
            so_far = LogReader(writer.connection).examination(examination)
            if so_far.closed:
                return Record(so_far.closed, repeated=True)
            return Record(_close(writer, so_far, actor or local_actor()))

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
        return Record(entry)


def _blobs(**contents: bytes | memoryview | None) -> dict[str, Blob]:
    return {name: Blob.of(content) for name, content in contents.items() if content is not None}


def _digests(blobs: Mapping[str, Blob]) -> dict[str, str]:
    return {name: blob.sha256 for name, blob in blobs.items()}


def _marked(request: IdempotencyRecord | None) -> dict[str, object]:
    return {"request": request.model_dump()} if request else {}


def _answer_to(writer: Writer, request: IdempotencyRecord | None) -> Record | None:
    entry = LogReader(writer.connection).answer_to(request) if request else None
    return Record(entry, repeated=True) if entry else None


def _close(writer: Writer, examination: Examination, actor: str) -> Entry:
    return writer.append(
        Draft.event(CLOSED, actor, examination.summary, examination.opened.subject)
    )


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
    """Sign and log a result, with the digest of each take's samples. The samples are not kept."""
    digests = {
        str(step): sha256(canonical_samples(take)).hexdigest() for step, take in takes.items()
    }
    draft = Draft("bench", local_actor(), {"details": bench.model_dump(mode="json")}, None, digests)
    with state.writing() as writer:
        return writer.append(draft)


def latest_bench(rows: Rows, origin: Origin) -> dict[str, object] | None:
    """How a decision names its device's latest bench entry, if there is one."""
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
