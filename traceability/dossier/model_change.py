"""The acceptance criteria of the change-control plan, applied to today's model."""

from dataclasses import dataclass
from typing import Self

from qgate.qualification.criteria import Finding, Judgement, worst
from traceability.measurements import VALIDATION_REPORT, Studies
from validation import plan


@dataclass(frozen=True)
class ModelChange:
    previous: str
    judgements: list[Judgement]
    finding: Finding
    verdict: str

    @classmethod
    def read(cls, studies: Studies) -> Self:
        """Judged afresh from the report's figures, so that a changed limit cannot go unseen."""
        judgements = plan.judged(studies.files[VALIDATION_REPORT].sections)
        previous = plan.PREVIOUS_MODEL.replace("@", " ")
        return cls(previous, judgements, worst(judgements), plan.verdict(judgements))
