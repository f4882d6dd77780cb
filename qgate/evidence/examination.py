"""An examination: an opening entry, a decision for each try, and a closing entry. No I/O.

The log is an examination's only store, so its state is the same after a restart and in a bundle.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from device_io.errors import InputError
from device_io.frozen import Frozen
from qgate.evidence.amendments import Standing, Standings
from qgate.evidence.formats.entry import Draft, Entry, Label, RecordId, Signed, Step

OPENED = "examination_opened"
CLOSED = "examination_closed"

SiteOutcome = Literal["pass", "no_usable_recording", "unfinished"]
Outcome = Literal["complete", "refer", "incomplete"]


class Protocol(Frozen):
    """Where to record, in which order, for how long and how often."""

    sites: tuple[Label, ...] = Field(
        ("aortic", "tricuspid", "mitral", "mitral_left"), min_length=1, max_length=32
    )
    """The places on the chest, in the order in which they are recorded."""
    take_s: float = Field(15, ge=1, le=600)
    """The length of a take."""
    max_tries: int = Field(3, ge=1, le=20)
    """How many takes may fail at one site before the patient is referred."""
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
    """The patient's sex, by which pass rates are compared."""
    age_years: Annotated[float, Field(ge=0, le=130, strict=True)] | None = None
    """The patient's age."""
    height_cm: Annotated[float, Field(ge=20, le=280, strict=True)] | None = None
    """The patient's height."""
    weight_kg: Annotated[float, Field(ge=0.3, le=700, strict=True)] | None = None
    """The patient's weight."""
    bmi: Annotated[float, Field(ge=5, le=150, strict=True)] | None = Field(
        default=None, validate_default=True
    )
    """In kg/m². If it is left out, it is worked out from the height and the weight."""
    clothing: Label | None = None
    """What lies between the device and the skin, in the programme's own words."""

    @field_validator("bmi", mode="before")
    @classmethod
    def _from_height_and_weight(cls, bmi: object, known: ValidationInfo) -> object:
        height_cm, weight_kg = known.data.get("height_cm"), known.data.get("weight_kg")
        if bmi is None and height_cm and weight_kg:
            return round(weight_kg / (height_cm / 100) ** 2, 2)
        return bmi


class Opened(Signed):
    """`examination_opened`. This entry's record id is the examination's id."""

    protocol: Protocol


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


ADVICE: dict[Outcome, str] = {
    "complete": "Every site has a usable recording. This is about the recordings, not the heart.",
    "refer": "No usable recording: refer to a clinician.",
    "incomplete": "Not every site has a usable recording. Examine again, or refer to a clinician.",
}


@dataclass(frozen=True)
class Examination:
    opened: Entry
    decisions: tuple[Entry, ...] = ()
    closed: Entry | None = None
    amendments: tuple[Entry, ...] = ()

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> Self:
        """Build an examination from its entries, given in the log's order."""
        given = list(entries)
        amendments = tuple(each for each in given if each.amends)
        match [each for each in given if not each.amends]:
            case [opened, *decisions, closed] if (opened.kind, closed.kind) == (OPENED, CLOSED):
                return cls(opened, tuple(decisions), closed, amendments)
            case [opened, *decisions] if opened.kind == OPENED:
                return cls(opened, tuple(decisions), None, amendments)
        raise InputError("no_examination", "There is no examination with this id. Check the id.")

    @property
    def id(self) -> str:
        return self.opened.id

    @property
    def standing(self) -> Standing:
        return Standings(self.amendments).of(self.opened)

    @property
    def protocol(self) -> Protocol:
        return self.opened.details(Opened).protocol

    @property
    def summary(self) -> Summary:
        """The signed summary, or else what would be signed if the examination closed now."""
        if self.closed:
            return self.closed.details(Summary)
        protocol = self.protocol
        sites = tuple(self._site(site, protocol.max_tries) for site in protocol.sites)
        outcome = _outcome({site.outcome for site in sites})
        return Summary(examination=self.id, outcome=outcome, advice=ADVICE[outcome], sites=sites)

    @property
    def due(self) -> SiteSummary | None:
        """The site to record next. None once there is nothing left to do."""
        if self.closed:
            return None
        return next((site for site in self.summary.sites if site.outcome == "unfinished"), None)

    def next_step(self, site: str | None, subject: str | None) -> tuple[str, Step]:
        """The site and the try that are due. Naming another site or subject is refused."""
        if subject not in (None, self.standing.subject):
            raise InputError("wrong_subject", "That examination is of another subject. Check both.")
        if (due := self.due) is None:
            raise InputError("examination_closed", "The examination is closed. Open a new one.")
        if site not in (None, due.site):
            raise InputError(
                "out_of_order", f"The site that is due is {due.site!r}, not {site!r}. Record there."
            )
        return due.site, Step(id=self.id, attempt=len(due.records) + 1)

    def closing(self, actor: str) -> Draft:
        """The entry that closes the examination as it stands."""
        return Draft.event(CLOSED, actor, self.summary, self.standing.subject)

    def _site(self, site: str, max_tries: int) -> SiteSummary:
        tries = [each for each in self.decisions if each.summary.site == site]
        outcome: SiteOutcome = "unfinished"
        if any(each.summary.verdict == "pass" for each in tries):
            outcome = "pass"
        elif len(tries) >= max_tries:
            outcome = "no_usable_recording"
        return SiteSummary(site=site, outcome=outcome, records=tuple(each.id for each in tries))


def _outcome(sites: set[SiteOutcome]) -> Outcome:
    if "no_usable_recording" in sites:
        return "refer"
    return "complete" if sites == {"pass"} else "incomplete"
