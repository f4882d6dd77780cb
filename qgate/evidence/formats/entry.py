"""A log entry: an in-toto statement about a decision or an event, in a signed envelope."""

import json
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from device_io.errors import InputError
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.merkle import leaf_hash

STATEMENT_TYPE = "https://in-toto.io/Statement/v1"
DECISION_TYPE = "urn:qgate:decision:v1"
EVENT_TYPE = "urn:qgate:event:v1"
MAX_LABEL_LENGTH = 256
ATTACHMENTS = ("samples", "audio", "covariates")
"""What may be kept beside an entry, by the name that its digest has in the record."""

Hex32 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
RecordId = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
Index = Annotated[int, Field(ge=0, lt=2**53)]
Label = Annotated[
    str, Field(min_length=1, max_length=MAX_LABEL_LENGTH, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")
]
"""Text that `check_label` accepts."""


class Signed(BaseModel):
    """The part of a signed shape that this release relies on. Later ones may add fields."""

    model_config = ConfigDict(frozen=True, extra="ignore")


SignedT = TypeVar("SignedT", bound=Signed)


class Position(Signed):
    """Where an entry stands. Signing this ties it to one log and to everything before it."""

    origin: str
    index: Index
    prior_root: Hex32


class _Header(Signed):
    kind: str
    time: str
    actor: str
    subject: str | None
    log: Position


class _Artifact(Signed):
    name: str
    digest: dict[Literal["sha256"], Hex32]


class _Statement(Signed):
    type: Literal["https://in-toto.io/Statement/v1"] = Field(alias="_type")
    subject: list[_Artifact]
    predicate: _Header


@dataclass(frozen=True)
class Entry:
    """An entry as it was signed. Its predicate stays plain JSON, so that any release reads it."""

    envelope: bytes
    kind: str
    time: str
    actor: str
    subject: str | None
    position: Position
    digests: Mapping[str, str]
    """SHA-256 of each thing that the statement is about, by name."""
    predicate: Mapping[str, Any]

    @classmethod
    def parse(cls, envelope: Envelope) -> Self:
        try:
            fields = json.loads(envelope.payload)
            if (found := fields["predicateType"]) not in (DECISION_TYPE, EVENT_TYPE):
                raise VerificationError(
                    "unknown_format", f"its type is {found!r}, which may need a later qgate"
                )
            statement = _Statement.model_validate(fields)
            digests = {each.name: each.digest["sha256"] for each in statement.subject}
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise VerificationError("malformed", "it is not a qgate statement") from error
        header = statement.predicate
        return cls(
            envelope.to_bytes(),
            header.kind,
            header.time,
            header.actor,
            header.subject,
            header.log,
            digests,
            fields["predicate"],
        )

    @property
    def index(self) -> int:
        return self.position.index

    @property
    def id(self) -> str:
        return record_id(self.envelope)

    @property
    def attachments(self) -> dict[str, str]:
        return {name: self.digests[name] for name in ATTACHMENTS if name in self.digests}

    @property
    def examination(self) -> str | None:
        """The id of the examination that this entry opens, belongs to or closes."""
        if self.kind == "examination_opened":
            return self.id
        named: str | None = self.field("examination", "id") or self.field("details", "examination")
        return named if self.kind in ("decision", "examination_closed") else None

    def field(self, *path: str) -> Any:  # noqa: ANN401
        """The predicate's value at this path, or None where it has none."""
        value: Any = self.predicate
        for name in path:
            value = value.get(name) if isinstance(value, Mapping) else None
        return value

    def details(self, shape: type[SignedT]) -> SignedT:
        try:
            return shape.model_validate(self.field("details"))
        except ValidationError as error:
            raise VerificationError(
                "malformed", f"it lacks the details of a {self.kind} event", self.index
            ) from error


def record_id(envelope: bytes) -> str:
    return leaf_hash(envelope)[:16].hex()


def timestamp(time: datetime) -> str:
    """UTC at a fixed width, so that text order is time order."""
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def check_label(name: str, value: str | None) -> None:
    """Refuse a label, such as a subject, that could not be shown, or searched for, as it is."""
    if value is None:
        return
    if not 0 < len(value) <= MAX_LABEL_LENGTH:
        raise InputError(
            f"bad_{name}",
            f"The {name} must have 1 to {MAX_LABEL_LENGTH} characters, and has {len(value)}.",
        )
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in value):
        raise InputError(
            f"bad_{name}",
            f"The {name} holds a control character or a byte that is not UTF-8. Use plain text.",
        )
