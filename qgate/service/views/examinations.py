"""An examination as JSON."""

import json
from typing import Literal, Self

from pydantic import Field

from device_io.frozen import Frozen
from qgate.evidence.audit.reader import LogReader
from qgate.evidence.examination import ADVICE
from qgate.evidence.formats.examination import Covariates, Outcome, Protocol, SiteOutcome
from qgate.service.views.records import Event, Listed


class Due(Frozen):
    site: str
    attempt: int


class Site(Frozen):
    site: str
    outcome: SiteOutcome
    advice: str | None = Field(description="Set once the site has run out of tries.")
    tries: tuple[Listed, ...]


class ExaminationStatus(Frozen):
    id: str
    state: Literal["open", "closed"]
    subject: str | None
    covariates: Covariates | None = Field(description="Null if none were given, or once erased.")
    actor: str
    time: str
    protocol: Protocol
    sites: tuple[Site, ...]
    due: Due | None = Field(description="What to record next.")
    take: str | None = Field(description="The take that is running.")
    outcome: Outcome | None = Field(description="Once it is closed.")
    advice: str | None
    summary: Event | None = Field(description="The signed closing entry, which names every try.")

    @classmethod
    def read(cls, log: LogReader, examination_id: str, take: str | None) -> Self:
        examination = log.examination(examination_id)
        opened, closed = examination.opened, examination.closed
        summary, due = examination.summary, examination.due
        covariates = log.held(opened, "covariates")
        tries = {entry.id: Listed.of(entry) for entry in examination.decisions}
        sites = (
            Site(
                site=site.site,
                outcome=site.outcome,
                advice=ADVICE["refer"] if site.outcome == "no_usable_recording" else None,
                tries=tuple(tries[record] for record in site.records if record in tries),
            )
            for site in summary.sites
        )
        return cls(
            id=examination.id,
            state="closed" if closed else "open",
            subject=opened.subject,
            covariates=json.loads(covariates)["values"] if covariates else None,
            actor=opened.actor,
            time=opened.time,
            protocol=examination.protocol,
            sites=tuple(sites),
            due=Due(site=due.site, attempt=len(due.records) + 1) if due else None,
            take=take,
            outcome=summary.outcome if closed else None,
            advice=summary.advice if closed else None,
            summary=Event.of(closed) if closed else None,
        )
