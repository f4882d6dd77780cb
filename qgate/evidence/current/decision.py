"""What holds now for one entry, and what else holds for a decision."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from qgate.evidence.current.subject import same_subject
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import CORRECTION, VOID, Entry

Provenance = Literal["real", "replayed", "simulated", "unknown"]
REAL_SOURCES = ("live", "file", "memory")


def provenance_of(source: str | None) -> Provenance:
    """Whether a take is real, from its origin's `kind`. An unknown origin is not real."""
    match source:
        case "replayed" | "simulated":
            return source
    return "real" if source in REAL_SOURCES else "unknown"


@dataclass(frozen=True)
class DamagedEntry:
    """A stored entry that is not what was signed. It is described as it was filed, unverified.

    Its trusted amendments still apply to its subject, and can void it.
    """

    index: int
    id: str
    kind: str
    subject: str | None
    examination: str | None
    code: str
    message: str
    voided: bool = False

    @property
    def error(self) -> VerificationError:
        return VerificationError(self.code, self.message, self.index)

    def __str__(self) -> str:
        return str(self.error)


Amendments = tuple[tuple[Entry, ...], tuple[DamagedEntry, ...]]
"""A record's trusted amendments, and its damaged ones."""


def trusted_amendments(entries: Iterable[Entry]) -> tuple[Entry, ...]:
    """The voids and corrections that count. One by a compromised key could be a thief's."""
    return tuple(each for each in entries if each.amends and not each.compromised)


def subject_after(amendments: Iterable[Entry], signed: str | None) -> str | None:
    """The latest correction's subject, or else the one that was signed."""
    return [signed, *(each.subject for each in amendments if each.kind == CORRECTION)][-1]


def is_voided(amendments: Iterable[Entry]) -> bool:
    return any(each.kind == VOID for each in amendments)


@dataclass(frozen=True)
class CurrentEntry:
    """A verified entry, with the later entries that qualify it."""

    entry: Entry
    amendments: tuple[Entry, ...] = ()
    """The trusted voids and corrections of it, or of its examination, oldest first."""
    damaged: tuple[DamagedEntry, ...] = ()
    """Damaged entries that bear on it. Any of them may have voided or corrected it."""

    @property
    def id(self) -> str:
        return self.entry.id

    @property
    def index(self) -> int:
        return self.entry.index

    @property
    def subject(self) -> str | None:
        return subject_after(self.amendments, self.entry.subject)

    @property
    def voided(self) -> bool:
        """A void record must not be used or counted. A void is final."""
        return is_voided(self.amendments)

    @property
    def distrusted(self) -> bool:
        """It rests on a compromised key, and so proves nothing."""
        return self.entry.compromised

    def was_filed_under(self, subject: str) -> bool:
        """Whether it was signed under this code or corrected to it, at any time."""
        return any(same_subject(each.subject, subject) for each in (self.entry, *self.amendments))


@dataclass(frozen=True)
class CurrentDecision(CurrentEntry):
    erased: bool = False
    """Its samples, audio and covariates were destroyed."""
    duplicate_of: str | None = None
    """The first earlier decision on its samples that is not void, and is `filed_apart` from it."""

    @property
    def provenance(self) -> Provenance:
        return provenance_of(self.entry.summary.source)

    @property
    def is_real(self) -> bool:
        return self.provenance == "real"

    @property
    def passed(self) -> bool:
        return self.entry.summary.verdict == "pass"

    @property
    def attempt(self) -> int | None:
        """Which try at its site it is, from 1. None outside an examination."""
        return step.attempt if (step := self.entry.summary.examination) else None

    @property
    def counts(self) -> bool:
        """Whether figures may count it."""
        return not (self.voided or self.distrusted or self.damaged)

    @property
    def can_be_duplicate(self) -> bool:
        """Whether its samples are known to be real and to vary. A dead sensor's are all alike."""
        return self.is_real and (self.passed or self.entry.summary.duplicate_of is not None)


Filing = tuple[str | None, str | None]
"""A subject and a site."""


def filed_apart(one: Filing, other: Filing) -> bool:
    """Whether two takes are of different patients or sites. What either omits is no difference."""
    subjects, sites = (one[0], other[0]), (one[1], other[1])
    other_patient = None not in subjects and not same_subject(*subjects)
    return other_patient or (None not in sites and sites[0] != sites[1])
