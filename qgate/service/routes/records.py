"""Finding records, and fetching one with its proof and its audio."""

import asyncio
from itertools import islice
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from device_io.errors import InputError
from device_io.frozen import Frozen
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import Entry, Label, RecordId
from qgate.evidence.formats.merkle import leaf_hash
from qgate.evidence.storage import rows
from qgate.evidence.verification.entry import require_uncompromised
from qgate.evidence.verification.reader import LogReader, read_log
from qgate.service.auth.route_permissions import MAY_AUDIT, MAY_READ
from qgate.service.daemon import QUEUED, TheDaemon
from qgate.service.http.openapi import answers_with
from qgate.service.http.record_schemas import Compromised, Decision, Event, Listed
from qgate.service.routes.parameters import PageSize, Paging, Period, download
from qgate.service.sandbox.messages import Replayed

router = APIRouter(prefix="/v1", tags=["records"])

_ENVELOPE_TYPE = "application/vnd.dsse.envelope.v1+json"


class RecordSearch(Period, Paging):
    kind: Label = Field("decision", description="A kind of event, or `any`.")
    subject: Label | None = None
    site: Label | None = None
    device: Label | None = None
    actor: Label | None = None
    examination: RecordId | None = None
    verdict: Literal["pass", "fail"] | None = None
    reason: Label | None = None

    def query(self) -> rows.Query:
        since, until = self.bounds()
        same = {"subject", "site", "device", "actor", "examination", "verdict", "reason"}
        kind = None if self.kind == "any" else self.kind
        filters = self.model_dump(include=same)
        return rows.Query(kind=kind, since=since, until=until, last=self.cursor, **filters)


class Unverified(Frozen):
    """An entry that is not what was signed. Nothing that it says is shown."""

    record_id: str
    index: int
    code: str
    detail: str


class RecordPage(Frozen):
    records: tuple[Listed, ...]
    unverified: tuple[Unverified, ...]
    next_cursor: int | None


class FeedPosition(Frozen):
    cursor: RecordId | None = Field(None, description="The last decision that you have kept.")
    limit: PageSize = 100


class Feed(Frozen):
    decisions: tuple[Decision, ...]
    next_cursor: str | None = Field(description="Store it together with these decisions.")


class Proof(Frozen):
    """An RFC 6962 inclusion proof, in hex, and the signed checkpoint that it leads to."""

    index: int
    leaf_hash: str
    proof: tuple[str, ...]
    checkpoint: str
    compromised: Compromised


@router.get("/records", dependencies=[MAY_READ])
def search_records(search: Annotated[RecordSearch, Query()], daemon: TheDaemon) -> RecordPage:
    """Decisions, or events, newest first. Each is checked against its signature."""
    listed, unverified = [], []
    with read_log(daemon.state) as log:
        found, next_cursor = search.page(log.rows.search(search.query(), newest_first=True))
        for row in found:
            try:
                listed.append(Listed.of(log.open(row)))
            except VerificationError as fault:
                unverified.append(
                    Unverified(
                        record_id=str(row.id),
                        index=row.position,
                        code=fault.code,
                        detail=str(fault),
                    )
                )
    return RecordPage(records=tuple(listed), unverified=tuple(unverified), next_cursor=next_cursor)


@router.get("/feed", dependencies=[MAY_READ])
def read_feed(position: Annotated[FeedPosition, Query()], daemon: TheDaemon) -> Feed:
    """The decisions after a cursor, oldest first, so that each can be collected exactly once."""
    with read_log(daemon.state) as log:
        query = rows.Query(kind="decision", first=_after(log, position.cursor))
        decisions = tuple(map(Decision.of, islice(log.entries(query), position.limit)))
    next_cursor = decisions[-1].record_id if decisions else position.cursor
    return Feed(decisions=decisions, next_cursor=next_cursor)


@router.get("/records/{record_id}", dependencies=[MAY_READ])
def get_record(record_id: str, daemon: TheDaemon) -> Decision | Event:
    """A decision or an event, by its id or the first digits of it."""
    with read_log(daemon.state) as log:
        entry = log.find(record_id)
    return Decision.of(entry) if entry.kind == "decision" else Event.of(entry)


@router.get(
    "/records/{record_id}/envelope",
    dependencies=[MAY_READ],
    response_class=Response,
    responses=answers_with(_ENVELOPE_TYPE),
)
def get_envelope(record_id: str, daemon: TheDaemon) -> Response:
    """The signed record, byte for byte."""
    with read_log(daemon.state) as log:
        entry = log.find(record_id)
    return _download_of(entry, entry.envelope, _ENVELOPE_TYPE, "dsse.json")


@router.get("/records/{record_id}/proof", dependencies=[MAY_READ])
def get_proof(record_id: str, daemon: TheDaemon) -> Proof:
    """Proof that the record is in the log as it now stands."""
    with read_log(daemon.state) as log:
        entry, head = log.find(record_id), log.checkpoint()
        return Proof(
            index=entry.index,
            leaf_hash=leaf_hash(entry.envelope).hex(),
            proof=tuple(node.hex() for node in log.proof(entry, head)),
            checkpoint=head.text,
            compromised=entry.compromised,
        )


@router.get(
    "/records/{record_id}/audio",
    dependencies=[MAY_READ],
    response_class=Response,
    responses=answers_with("audio/wav"),
)
def get_audio(record_id: str, daemon: TheDaemon) -> Response:
    """The selected sensor's window, whose hash the record holds. A fail may have one too."""
    with read_log(daemon.state) as log:
        entry = log.find(record_id)
        return _download_of(entry, log.attachment(entry, "audio"), "audio/wav", "wav")


@router.post("/records/{record_id}/replay", dependencies=[MAY_AUDIT, QUEUED])
async def replay_record(
    record_id: str, daemon: TheDaemon, allow_compromised: bool = False
) -> Replayed:
    """Decide again from the stored samples, with the recorded policy and model. Logs nothing."""

    def read(log: LogReader) -> tuple[Entry, bytes]:
        entry = log.find(record_id)
        if not allow_compromised:
            require_uncompromised(entry)
        return entry, log.attachment(entry, "samples")

    return await asyncio.wrap_future(daemon.workers.replay(*await daemon.recorder.read(read)))


def _download_of(entry: Entry, content: bytes, media_type: str, suffix: str) -> Response:
    """Signed bytes cannot be changed, so a compromised key is marked in a header and the name."""
    mark = "compromised-" if entry.compromised else ""
    response = download(content, media_type, f"{mark}{entry.id}.{suffix}")
    response.headers["Qgate-Compromised"] = "true" if entry.compromised else "false"
    return response


def _after(log: LogReader, cursor: str | None) -> int:
    """The position after a cursor. Cursors are record ids, as a restored log reuses positions."""
    if cursor is None:
        return 0
    try:
        return log.find(cursor).index + 1
    except InputError as error:
        raise InputError(
            "unknown_cursor",
            "This log has no such record, so it is another log or was restored from a backup. "
            "Go back to an earlier record that you have kept.",
        ) from error
