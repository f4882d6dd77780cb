"""What a report shows: a record as it holds now, its attachments, and the result of each check."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from qgate.evidence.current.decision import CurrentEntry
from qgate.evidence.current.examination import CurrentExamination
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.events import ClockStep
from qgate.reports.wording import sentence, words


@dataclass(frozen=True)
class EvidenceCheck:
    name: str
    result: Literal["verified", "failed", "differs", "erased", "not_checked"]
    detail: str


@dataclass(frozen=True)
class CheckedRecord:
    """One record with its checks and attachments."""

    id: str
    current: CurrentEntry | None
    """None if its signature fails or is distrusted, so that no report can show what it says."""
    checks: tuple[EvidenceCheck, ...]
    held: Mapping[str, bytes] = field(default_factory=dict)
    """The attachments that are available and have verified, by name."""
    clock_step: ClockStep | None = None
    """Set if the log had shown a later time before this record's."""

    @property
    def entry(self) -> Entry | None:
        return self.current.entry if self.current else None

    @property
    def faults(self) -> list[str]:
        return [check.detail for check in self.checks if check.result == "failed"]

    @property
    def patient(self) -> dict[str, str | None]:
        """The subject and covariates as text. The library stores covariates of any name or type."""
        values = json.loads(self.held["covariates"])["values"] if "covariates" in self.held else {}
        known = {sentence(words(name)): str(value) for name, value in values.items()}
        known.pop("Subject", None)
        return {"Subject": self.current.subject if self.current else None, **known}

    def without_samples(self) -> "CheckedRecord":
        return replace(self, held={k: v for k, v in self.held.items() if k != "samples"})


@dataclass(frozen=True)
class CheckedExamination:
    """An examination, with its opening record, its tries and its closing record each checked."""

    current: CurrentExamination | None
    """None if its opening record cannot be believed."""
    opened: CheckedRecord
    tries: tuple[CheckedRecord, ...]
    """Without their samples, which together may not fit in memory."""
    closed: CheckedRecord | None
    failed_takes: tuple[Entry, ...] = ()
    """The device faults and abandoned takes, which are not tries."""

    @property
    def id(self) -> str:
        return self.opened.id

    @property
    def records(self) -> list[CheckedRecord]:
        return [self.opened, *self.tries, *filter(None, [self.closed])]

    @property
    def clock_step(self) -> ClockStep | None:
        return next((each.clock_step for each in self.records if each.clock_step), None)

    @property
    def faults(self) -> list[str]:
        return [
            *(f"Record {each.id[:12]}. {fault}" for each in self.records for fault in each.faults),
            *(
                f"Record {missing[:12]} is in the signed summary, but is missing from the log."
                for missing in (self.current.missing if self.current else ())
            ),
        ]
