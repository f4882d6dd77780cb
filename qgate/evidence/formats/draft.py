"""Turning what is to be logged into a signed entry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import rfc8785

from device_io.errors import InputError
from qgate.evidence.formats.entry import (
    DECISION_TYPE,
    EVENT_TYPE,
    STATEMENT_TYPE,
    Entry,
    Position,
    Signed,
    check_label,
)
from qgate.evidence.formats.envelope import MAX_BYTES, Envelope
from qgate.evidence.formats.keys import Signer


@dataclass(frozen=True)
class Draft:
    """An entry that has yet to be given its time, its position and its signature."""

    kind: str
    actor: str
    body: Mapping[str, object]
    subject: str | None = None
    digests: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_label("actor", self.actor)
        check_label("subject", self.subject)

    @classmethod
    def event(cls, kind: str, actor: str, details: Signed, subject: str | None = None) -> Self:
        return cls(kind, actor, {"details": details.model_dump(mode="json")}, subject)

    def sign(self, time: str, position: Position, signers: Sequence[Signer]) -> Entry:
        # in-toto wants every statement to be about something. An event is about the log so far.
        digests = self.digests or {"log": position.prior_root}
        statement = {
            "_type": STATEMENT_TYPE,
            "subject": [{"name": name, "digest": {"sha256": d}} for name, d in digests.items()],
            "predicateType": DECISION_TYPE if self.kind == "decision" else EVENT_TYPE,
            "predicate": {
                **self.body,
                "kind": self.kind,
                "time": time,
                "actor": self.actor,
                "subject": self.subject,
                "log": position.model_dump(),
            },
        }
        entry = Entry.parse(Envelope.sign(canonical_json(statement), signers))
        if len(entry.envelope) > MAX_BYTES:
            raise InputError("too_large", f"A log entry may take {MAX_BYTES >> 20} MiB at most.")
        return entry


def canonical_json(value: Any) -> bytes:  # noqa: ANN401
    try:
        return rfc8785.dumps(value)
    except (rfc8785.CanonicalizationError, UnicodeError) as error:
        raise InputError(
            "not_json", f"Only text, finite numbers, lists and tables can be signed: {error}."
        ) from error
