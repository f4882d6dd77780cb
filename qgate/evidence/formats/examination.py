"""What the log says about an examination: an opening entry, its decisions, and a closing entry."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Label, RecordId, Signed

OPENED = "examination_opened"
CLOSED = "examination_closed"

SiteOutcome = Literal["pass", "no_usable_recording", "unfinished"]
Outcome = Literal["complete", "refer", "incomplete"]


class Protocol(Frozen):
    """Where to record, in which order, for how long and how often."""

    sites: tuple[Label, ...] = Field(
        ("aortic", "tricuspid", "mitral", "mitral_left"), min_length=1, max_length=32
    )
    take_s: float = Field(15, ge=1, le=600)
    max_tries: int = Field(3, ge=1, le=20)
    end_early: bool = False
    """End a take as soon as it would pass."""

    @field_validator("sites")
    @classmethod
    def _each_once(cls, sites: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(sites)) < len(sites):
            raise ValueError("a site is named twice")
        return sites


class Covariates(Frozen):
    """What is known of the subject. It is kept beside the log, where it can be erased."""

    sex: Literal["female", "male", "other"] | None = None
    age_years: Annotated[float, Field(ge=0, le=130, strict=True)] | None = None
    bmi: Annotated[float, Field(ge=5, le=150, strict=True)] | None = None
    """In kg/m²."""
    clothing: Label | None = None
    """What lies between the device and the skin, in the programme's own words."""


class Opened(Signed):
    """`examination_opened`. This entry's record id is the examination's id."""

    protocol: Protocol


class Step(Signed):
    """A decision's `examination`: whose try it is, and which at its site, from 1."""

    id: RecordId
    attempt: int


class SiteSummary(Signed):
    site: str
    outcome: SiteOutcome
    records: tuple[RecordId, ...]
    """Every try, in order. Only the last can be a pass."""


class Summary(Signed):
    """`examination_closed`: how each site ended."""

    examination: RecordId
    outcome: Outcome
    advice: str
    sites: tuple[SiteSummary, ...]
