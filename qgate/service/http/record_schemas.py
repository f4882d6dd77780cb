"""Records as JSON. Only `envelope` is signed: every other field is a copy, for convenience."""

from typing import Any, Literal, Self

from pydantic import Field, JsonValue

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Entry, Step
from qgate.gate.assessment import Assessment

_ENVELOPE = "The signed record. Save this text as it is, and `qgate verify` checks it."


class _Heading(Frozen):
    record_id: str
    index: int = Field(description="Its position in the log.")
    time: str
    actor: str
    subject: str | None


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
            assessment=entry.field("assessment"),
            envelope=entry.envelope.decode(),
        )


class Event(_Heading):
    kind: str
    details: dict[str, JsonValue]
    envelope: str = Field(description=_ENVELOPE)

    @classmethod
    def of(cls, entry: Entry) -> Self:
        details = entry.field("details")
        return cls(**_heading(entry), details=details, envelope=entry.envelope.decode())


class Listed(_Place, _Heading):
    """The summary of a record in search results."""

    kind: str
    verdict: Literal["pass", "fail"] | None
    reasons: tuple[str, ...]
    snr_db: float | None

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(
            **_heading(entry),
            **_place(entry),
            verdict=entry.field("assessment", "verdict"),
            reasons=entry.field("assessment", "reasons") or (),
            snr_db=entry.field("assessment", "snr_db"),
        )


def _heading(entry: Entry) -> dict[str, Any]:
    return {
        "record_id": entry.id,
        "index": entry.index,
        "kind": entry.kind,
        "time": entry.time,
        "actor": entry.actor,
        "subject": entry.subject,
    }


def _place(entry: Entry) -> dict[str, Any]:
    return {
        "site": entry.field("site"),
        "device": entry.field("recording", "origin", "profile", "name"),
        "source": entry.field("recording", "origin", "kind"),
        "examination": entry.field("examination"),
    }
