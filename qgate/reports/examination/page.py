"""An examination's page. Drawing it reads neither the log nor any key."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from qgate.evidence.examination import Opened, Outcome, SiteOutcome, Summary
from qgate.evidence.formats.events import FailedTake
from qgate.reports.cases import Case, ExaminationCase
from qgate.reports.rendering import STANDALONE, Frame, render
from qgate.reports.wording import Cell, Table, moment, sentence, site_name, words

_OUTCOMES: dict[Outcome, Cell] = {
    "complete": Cell("Complete", tone="good"),
    "refer": Cell("A site could not be recorded", tone="poor"),
    "incomplete": Cell("Incomplete", tone="fair"),
}
_SITES: dict[SiteOutcome, Cell] = {
    "pass": Cell("Usable recording", tone="good"),
    "no_usable_recording": Cell("No usable recording", tone="poor"),
    "unfinished": Cell("Unfinished", tone="plain"),
}
_UNVERIFIED = Cell("Verification failed", tone="alarm")


def examination_page(
    case: ExaminationCase, frame: Frame = STANDALONE, in_full: Iterable[Case] | None = None
) -> str:
    """Render the page. The pages of the tries `in_full` are appended, drawn one at a time."""
    return render(
        "examination.html",
        frame,
        case=case,
        view=examination_view(case),
        in_full=map(_view, in_full) if in_full else None,
    )


def _view(case: Case) -> dict[str, object]:
    # Imported late, because it loads the gate, which the daemon runs only in its workers.
    from qgate.reports.decision.page import decision_view

    return decision_view(case)


@dataclass(frozen=True)
class SiteRow:
    name: str
    outcome: Cell
    tries: list[Case]


def examination_view(case: ExaminationCase) -> dict[str, object]:
    entries = [each.entry for each in case.tries if each.entry]
    view: dict[str, object] = {
        "origins": {entry.summary.source for entry in entries},
        "particulars": case.opened.patient | _particulars(case),
        "failed_takes": _failed_takes(case),
    }
    if (summary := case.summary) is None:
        return view | {"outcome": None, "sites": [SiteRow("Tries", _UNVERIFIED, list(case.tries))]}
    sites = _sites(case, summary)
    usable = sum(site.outcome == _SITES["pass"] for site in sites)
    headline = {
        "Usable sites": f"{usable} of {len(sites)}",
        "Tries": sum(len(site.records) for site in summary.sites),
        "State": "Closed" if case.closed else "Open",
    }
    return view | {"outcome": _outcome(case, summary), "sites": sites, "headline": headline}


def _outcome(case: ExaminationCase, summary: Summary) -> Cell:
    if case.faults:
        return Cell("No outcome is shown", "The evidence behind it did not verify.", "plain")
    if case.standing.voided:
        return Cell("No outcome is shown", "The examination has been voided.", "plain")
    if case.closed is None:
        return Cell("In progress", "It is not closed, so no summary has been signed.", "plain")
    return replace(_OUTCOMES[summary.outcome], note=summary.advice)


def _sites(case: ExaminationCase, summary: Summary) -> list[SiteRow]:
    by_id, sites = {each.id: each for each in case.tries}, []
    for site in summary.sites:
        tries = [by_id[record] for record in site.records if record in by_id]
        sound = len(tries) == len(site.records) and not any(each.faults for each in tries)
        sites.append(
            SiteRow(site_name(site.site), _SITES[site.outcome] if sound else _UNVERIFIED, tries)
        )
    return sites


def _failed_takes(case: ExaminationCase) -> Table:
    rows = []
    for entry in case.failed_takes:
        take = entry.details(FailedTake)
        ending = f"{sentence(words(entry.kind))}: {words(str(take.fault or take.cause))}"
        rows.append([moment(entry.time), site_name(str(take.site)), ending, entry.actor])
    header = ["Time", "Site", "What happened", "Operator"]
    return Table("Takes with no verdict", header, rows, "None of these used a try.", labels=4)


def _particulars(case: ExaminationCase) -> dict[str, str | None]:
    opened, closed = case.opened.entry, case.closed.entry if case.closed else None
    if opened is None:
        return {"Record": case.id}
    protocol = opened.details(Opened).protocol
    tries = [each.entry.summary for each in case.tries if each.entry]
    return {
        "Opened": f"{moment(opened.time)}, by {opened.actor}",
        "Closed": f"{moment(closed.time)}, by {closed.actor}" if closed else None,
        "Protocol": f"Takes of {protocol.take_s:g} s, at most {protocol.max_tries} at a site",
        "Device": _distinct(each.device for each in tries),
        "Policy": _distinct(each.policy.name for each in tries if each.policy),
        "Record": case.id,
        "Log": opened.position.origin,
    }


def _distinct(names: Iterable[str | None]) -> str:
    return ", ".join(dict.fromkeys(filter(None, names)))
