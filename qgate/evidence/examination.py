"""The rules of an examination, and its state as its log entries give it. No I/O.

The log is an examination's only store, so it is the same after a restart and in a bundle.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from device_io.errors import InputError
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.examination import (
    CLOSED,
    OPENED,
    Opened,
    Outcome,
    Protocol,
    SiteOutcome,
    SiteSummary,
    Step,
    Summary,
)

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

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> Self:
        """From the entries whose `examination` is this one's id, in the log's order."""
        match list(entries):
            case [opened, *decisions, closed] if (opened.kind, closed.kind) == (OPENED, CLOSED):
                return cls(opened, tuple(decisions), closed)
            case [opened, *decisions] if opened.kind == OPENED:
                return cls(opened, tuple(decisions))
        raise InputError("no_examination", "There is no examination with this id. Check the id.")

    @property
    def id(self) -> str:
        return self.opened.id

    @property
    def protocol(self) -> Protocol:
        return self.opened.details(Opened).protocol

    @property
    def summary(self) -> Summary:
        """The signed one, or else what would be signed if the examination closed now."""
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
        if subject not in (None, self.opened.subject):
            raise InputError("wrong_subject", "That examination is of another subject. Check both.")
        if (due := self.due) is None:
            raise InputError("examination_closed", "The examination is closed. Open a new one.")
        if site not in (None, due.site):
            raise InputError(
                "out_of_order", f"The site that is due is {due.site!r}, not {site!r}. Record there."
            )
        return due.site, Step(id=self.id, attempt=len(due.records) + 1)

    def _site(self, site: str, max_tries: int) -> SiteSummary:
        tries = [each for each in self.decisions if each.field("site") == site]
        outcome: SiteOutcome = "unfinished"
        if any(each.field("assessment", "verdict") == "pass" for each in tries):
            outcome = "pass"
        elif len(tries) >= max_tries:
            outcome = "no_usable_recording"
        return SiteSummary(site=site, outcome=outcome, records=tuple(each.id for each in tries))


def _outcome(sites: set[SiteOutcome]) -> Outcome:
    if "no_usable_recording" in sites:
        return "refer"
    return "complete" if sites == {"pass"} else "incomplete"
