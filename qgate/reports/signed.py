"""A signed decision, read back into the gate's own types."""

from dataclasses import dataclass
from typing import Self

from pydantic import ValidationError

from device_io.errors import InputError
from device_io.origin import Origin
from device_io.recording import Channel
from qgate.evidence.formats.entry import Entry
from qgate.gate.assessment import Assessment, Sensor, foremost
from qgate.gate.policy import Policy


@dataclass(frozen=True)
class Decision:
    entry: Entry
    assessment: Assessment
    policy: Policy
    channels: tuple[Channel, ...]
    origin: Origin

    @classmethod
    def of(cls, entry: Entry) -> Self:
        try:
            return cls(
                entry,
                Assessment.model_validate(entry.field("assessment")),
                Policy.model_validate(entry.field("policy")),
                tuple(map(Channel.model_validate, entry.field("recording", "channels"))),
                Origin.model_validate(entry.field("recording", "origin")),
            )
        except ValidationError as error:
            raise InputError(
                "other_release",
                f"This qgate cannot read all of record {entry.id}. "
                f"Use qgate {entry.field('software', 'qgate')} or later.",
            ) from error

    @property
    def duration_s(self) -> float:
        recording = self.entry.field("recording")
        return float(recording["frames"] / recording["rate_hz"])

    @property
    def foremost(self) -> Sensor | None:
        return foremost(self.assessment)
