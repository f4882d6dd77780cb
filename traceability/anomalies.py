"""The known anomalies: faults and missed targets that a release ships with."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import field_validator

from device_io.config import read_toml
from device_io.frozen import Frozen
from traceability.risk import Likelihood

ANOMALIES = Path("traceability/anomalies.toml")


class Anomaly(Frozen):
    title: str
    description: str
    """What goes wrong, and what follows from it."""
    workaround: str
    hazard: str
    misses: tuple[str, ...] = ()
    """The figures whose targets are missed. Their requirements show as not met."""
    breaks: tuple[str, ...] = ()
    """Needs and requirements that it shows to be untrue, whatever their tests and figures say."""
    rates: tuple[str, ...] = ()
    """The figures that say how often it happens."""
    likelihood: Likelihood | None = None
    """An estimate, for when there are no rates."""

    @field_validator("description", "workaround")
    @classmethod
    def _on_one_line(cls, text: str) -> str:
        return " ".join(text.split())


class _Anomalies(Frozen):
    anomalies: dict[str, Anomaly]


def read_anomalies(root: Path) -> Mapping[str, Anomaly]:
    return read_toml(root / ANOMALIES, _Anomalies).anomalies
