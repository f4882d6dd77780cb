"""Records as JSON. Only `envelope` is signed: every other field is a copy, for convenience."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue

from device_io.frozen import Frozen
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Entry, Step
from qgate.gate.assessment import Assessment

Compromised = Annotated[
    bool, Field(description="If true, a key marked compromised signed this: it proves nothing.")
]

_ENVELOPE = "The signed record. Save this text as it is, and `qgate verify` checks it."


class _Heading(Frozen):
    record_id: str
    index: int = Field(description="Its position in the log.")
    time: str
    actor: str
    subject: str | None
    compromised: Compromised


class _Place(Frozen):
    site: str | None
    device: str | None
    source: str | None = Field(description="`file`, `memory`, `live`, `simulated` or `replayed`.")
    examination: Step | None


class Decision(_Place, _Heading):
    kind: Literal["decision"]
    assessment: Assessment | dict[str, JsonValue] = Field(
        union_mode="left_to_right",
        description="One that another release signed in another shape is given as it was signed.",
    )
    envelope: str = Field(description=_ENVELOPE)

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(
            **_heading(entry),
            **_place(entry),
            assessment=SignedDecision(entry).assessment_json,
            envelope=entry.envelope.decode(),
        )


class Event(_Heading):
    kind: str
    details: dict[str, JsonValue]
    envelope: str = Field(description=_ENVELOPE)

    @classmethod
    def of(cls, entry: Entry) -> Self:
        details = entry.predicate["details"]
        return cls(**_heading(entry), details=details, envelope=entry.envelope.decode())


class Listed(_Place, _Heading):
    """The summary of a record in search results."""

    kind: str
    verdict: Literal["pass", "fail"] | None
    reasons: tuple[str, ...]
    snr_db: float | None

    @classmethod
    def of(cls, entry: Entry) -> Self:
        found = entry.summary.model_dump(include={"verdict", "snr_db"})
        return cls(**_heading(entry), **_place(entry), **found, reasons=entry.summary.reasons or ())


def _heading(entry: Entry) -> dict[str, Any]:
    return {
        "record_id": entry.id,
        "index": entry.index,
        "kind": entry.kind,
        "time": entry.time,
        "actor": entry.actor,
        "subject": entry.subject,
        "compromised": entry.compromised,
    }


def _place(entry: Entry) -> dict[str, Any]:
    return entry.summary.model_dump(include=set(_Place.model_fields))
