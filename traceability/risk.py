"""The risk plan's scales: severity, likelihood from a measured rate, and the rating of the two."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from traceability.measurements import Measured, Studies

Likelihood = Literal["remote", "occasional", "frequent", "not measured"]
Rating = Literal["low", "medium", "high"]

FROM_PERCENT: dict[Likelihood, float] = {"remote": 0, "occasional": 1, "frequent": 10}
"""Where each likelihood begins."""
LIKELIHOODS: tuple[Likelihood, ...] = (*FROM_PERCENT, "not measured")
RATINGS: dict[str, dict[Likelihood, Rating]] = {
    severity: dict(zip(LIKELIHOODS, row, strict=True))
    for severity, row in dict[str, tuple[Rating, ...]](
        {
            "Missed disease": ("medium", "high", "high", "high"),
            "Needless referral": ("low", "medium", "high", "medium"),
            "Lost privacy": ("low", "medium", "high", "medium"),
            "Lost evidence": ("low", "low", "medium", "low"),
        }
    ).items()
}
"""By severity, the worst first, and then by likelihood."""
COMPLEMENT = "not "
"""Before a figure's name, this says that the figure counts what went right."""


@dataclass(frozen=True)
class FailureRate:
    measured: Measured
    percent: float
    at_most_percent: float
    """The upper end of the 95% interval, which decides, so that a small sample is no comfort."""

    @property
    def likelihood(self) -> Likelihood:
        return [name for name, low in FROM_PERCENT.items() if self.at_most_percent >= low][-1]


def failure_rates(studies: Studies, names: Iterable[str]) -> list[FailureRate]:
    """Figures that are not percentages with an interval are left out."""
    rates = []
    for name in names:
        for measured in studies.named(name.removeprefix(COMPLEMENT)):
            figure = measured.figure
            if figure.unit == "%" and figure.interval:
                percent, (low, high) = figure.value, figure.interval
                if name.startswith(COMPLEMENT):
                    percent, high = 100 - percent, 100 - low
                rates.append(FailureRate(measured, round(percent, 2), round(high, 2)))
    return rates


@dataclass(frozen=True)
class Risk:
    severity: str
    rates: list[FailureRate]
    judged: Likelihood | None = None
    """An estimate that stands in where nothing was measured."""

    @property
    def likelihood(self) -> Likelihood:
        worst = max(self.rates, key=lambda rate: rate.at_most_percent, default=None)
        return worst.likelihood if worst else self.judged or "not measured"

    @property
    def rating(self) -> Rating:
        """A severity that the plan does not know is a gap, and is rated high meanwhile."""
        return RATINGS[self.severity][self.likelihood] if self.severity in RATINGS else "high"
