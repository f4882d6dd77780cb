"""What one clinic acts on: its examinations' outcomes, whom to refer, and failing sensors.

These read only recent entries, each checked against its signature, so they stay quick on any log.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from qgate.evidence.examination import OPENED, Outcome
from qgate.evidence.recorder import standing_in
from qgate.evidence.storage.rows import Query
from qgate.evidence.verification.reader import LogReader
from qgate.reports.programme.alerts import failing_sensors
from qgate.reports.programme.figures import Alert
from qgate.reports.programme.takes import TakeSummary, grouped, take_of

RECENT_TAKES = 200


@dataclass(frozen=True)
class Examined:
    """An examination that is not void, under its right subject."""

    id: str
    time: str
    subject: str | None
    outcome: Outcome
    """For an open one, what it would be if it closed now."""
    is_open: bool
    is_real: bool
    sites: tuple[str, ...]
    """Those with no usable recording so far."""
    completed_later: bool = False


def examined(log: LogReader, since: str | None, until: str | None) -> list[Examined]:
    """The examinations that were opened in a period, newest first."""
    found: list[Examined] = []
    completed = set()
    for opened in log.entries(Query(kind=OPENED, since=since, until=until), newest_first=True):
        examination = log.examination(opened.id)
        if opened.compromised or examination.standing.voided:
            continue
        summary, sources = examination.summary, {e.summary.source for e in examination.decisions}
        each = Examined(
            id=opened.id,
            time=opened.time,
            subject=examination.standing.subject,
            outcome=summary.outcome,
            is_open=examination.closed is None,
            is_real=not sources & {"simulated", "replayed"},
            sites=tuple(site.site for site in summary.sites if site.outcome != "pass"),
        )
        found.append(replace(each, completed_later=each.subject in completed))
        if each.outcome == "complete" and each.is_real:
            completed.add(each.subject)
    return found


def outcome_counts(examinations: list[Examined]) -> dict[str, str]:
    counts = Counter("open" if each.is_open else each.outcome for each in examinations)
    names = {
        "complete": "Complete",
        "refer": "Referred",
        "incomplete": "Incomplete",
        "open": "Open",
    }
    return {name: f"{counts[code]:,}" for code, name in names.items()}


def sensor_alerts(log: LogReader) -> Iterator[tuple[TakeSummary, Alert]]:
    """The sensor alerts of the latest takes, each with its device's last take."""
    latest = islice(log.entries(Query(kind="decision"), newest_first=True), RECENT_TAKES)
    takes = [take_of(e, {}) for e in latest if not (e.compromised or standing_in(log, e).voided)]
    for own in grouped(takes, lambda take: (take.kind, take.device)).values():
        yield from ((own[0], alert) for alert in failing_sensors(own))
