"""The acceptance criteria of the change-control plan, applied to the last change of model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from traceability.measurements import VALIDATION_REPORT, Measured, Measurement, Studies
from validation.figures import Figure

PREVIOUS_REPORT = Path("traceability/previous_report.json")
"""The validation report of the model before today's, as its release published it."""
_COMPARED_WHOLE = "Pass rates"
"""The section whose figures are compared even where they have no target."""


@dataclass(frozen=True)
class Criterion:
    now: Measured
    before: Figure | None

    @property
    def regressed(self) -> bool:
        """Whether it is worse than all of the earlier figure's 95% interval, or than its value."""
        if self.before is None:
            return False
        low, high = self.before.interval or (self.before.value, self.before.value)
        value, target = self.now.figure.value, self.now.figure.target or ""
        if target.startswith("within"):
            return abs(value) > max(abs(low), abs(high))
        return value < low if target.startswith("at least") else value > high


@dataclass(frozen=True)
class ModelChange:
    previous: Measurement
    criteria: list[Criterion]
    pass_rates: list[tuple[Figure, Figure]]
    """Before and now, for those with no target. They decide nothing, but a site will feel them."""

    @classmethod
    def read(cls, root: Path, studies: Studies) -> Self:
        previous = Measurement.model_validate_json((root / PREVIOUS_REPORT).read_bytes())
        before = {each.name: each.figure for each in previous.figures(PREVIOUS_REPORT.name)}
        targets = (each for each in studies.targets if each.file == VALIDATION_REPORT)
        rates = (each for each in studies.named(f"{_COMPARED_WHOLE} / *") if not each.figure.target)
        return cls(
            previous=previous,
            criteria=[Criterion(each, before.get(each.name)) for each in targets],
            pass_rates=[(before[each.name], each.figure) for each in rates if each.name in before],
        )
