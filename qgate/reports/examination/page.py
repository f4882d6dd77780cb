"""An examination's page. Drawing it reads neither the log nor any key."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from qgate.evidence.current.examination import CurrentExamination
from qgate.evidence.formats.events import FailedTake
from qgate.evidence.formats.examination import FollowUp, Opened, SiteOutcome, Summary
from qgate.reports.checked import CheckedExamination, CheckedRecord
from qgate.reports.playback import playable_audio
from qgate.reports.rendering import STANDALONE, Frame, render
from qgate.reports.wording import Cell, Table, moment, sentence, site_name, words

_OUTCOMES: dict[str, Cell] = {
    "complete": Cell("Complete", tone="good"),
    "refer": Cell("A site could not be recorded", tone="poor"),
    "incomplete": Cell("Incomplete", tone="fair"),
    "open": Cell("In progress", "It is not closed, so no summary has been signed.", "plain"),
    "unverified": Cell("Unverified", "The evidence behind it did not verify.", "plain"),
}
_SITES: dict[SiteOutcome, Cell] = {
    "pass": Cell("Usable recording", tone="good"),
    "no_usable_recording": Cell("No usable recording", tone="poor"),
    "unfinished": Cell("Unfinished", tone="plain"),
}
_UNVERIFIED = Cell("Verification failed", tone="alarm")


def examination_page(
    checked: CheckedExamination,
    frame: Frame = STANDALONE,
    in_full: Iterable[CheckedRecord] | None = None,
) -> str:
    """Render the page. The pages of the tries `in_full` are appended, drawn one at a time."""
    return render(
        "examination.html",
        frame,
        checked=checked,
        view=examination_view(checked),
        playable=playable_audio,
        in_full=map(_view, in_full) if in_full else None,
    )


def _view(checked: CheckedRecord) -> dict[str, object]:
    # Imported late, because it loads the gate, which the daemon runs only in its workers.
    from qgate.reports.decision.page import decision_view

    return decision_view(checked)


@dataclass(frozen=True)
class SiteRow:
    name: str
    outcome: Cell
    tries: list[CheckedRecord]


def examination_view(checked: CheckedExamination) -> dict[str, object]:
    current = checked.current
    view: dict[str, object] = {
        "particulars": checked.opened.patient | _particulars(checked),
        "failed_takes": _failed_takes(checked),
    }
    if current is None or current.outcome == "unverified":
        sites = [SiteRow("Tries", _UNVERIFIED, list(checked.tries))]
        return view | {"outcome": _OUTCOMES["unverified"], "sites": sites, "headline": {}}
    sites = _sites(checked, current.summary)
    usable = sum(site.outcome == _SITES["pass"] for site in sites)
    headline = {
        "Usable sites": f"{usable} of {len(sites)}",
        "Tries": sum(len(site.records) for site in current.summary.sites),
        "State": "Open" if current.is_open else "Closed",
    }
    return view | {"outcome": _outcome(checked, current), "sites": sites, "headline": headline}


def _outcome(checked: CheckedExamination, current: CurrentExamination) -> Cell:
    if current.voided:
        return Cell("No outcome is shown", "The examination has been voided.", "plain")
    shown = _OUTCOMES[current.outcome]
    if checked.faults:
        return replace(shown, note="Some of the evidence behind it did not verify.", tone="plain")
    return replace(shown, note=shown.note or current.summary.advice)


def _sites(checked: CheckedExamination, summary: Summary) -> list[SiteRow]:
    by_id, sites = {each.id: each for each in checked.tries}, []
    for site in summary.sites:
        tries = [by_id[record] for record in site.records if record in by_id]
        sound = len(tries) == len(site.records) and not any(each.faults for each in tries)
        sites.append(
            SiteRow(site_name(site.site), _SITES[site.outcome] if sound else _UNVERIFIED, tries)
        )
    return sites


def _failed_takes(checked: CheckedExamination) -> Table:
    rows = []
    for entry in checked.failed_takes:
        take = entry.details(FailedTake)
        ending = f"{sentence(words(entry.kind))}: {words(str(take.fault or take.cause))}"
        rows.append([moment(entry.time), site_name(str(take.site)), ending, entry.actor])
    header = ["Time", "Site", "What happened", "Operator"]
    return Table("Takes with no verdict", header, rows, "None of these used a try.", labels=4)


def _particulars(checked: CheckedExamination) -> dict[str, str | None]:
    opened, closed = checked.opened.entry, checked.closed.entry if checked.closed else None
    if opened is None:
        return {"Record": checked.id}
    protocol = opened.details(Opened).protocol
    tries = [each.entry.summary for each in checked.tries if each.entry]
    return {
        "Opened": f"{moment(opened.time)}, by {opened.by}",
        "Closed": f"{moment(closed.time)}, by {closed.by}" if closed else None,
        "Follow-up": "; ".join(
            f"{sentence(each.details(FollowUp).status)}, {moment(each.time)}, by {each.by}"
            for each in (checked.current.follow_ups if checked.current else ())
        ),
        "Protocol": f"Takes of {protocol.take_s:g} s, at most {protocol.max_tries} at a site",
        "Device": _distinct(each.device for each in tries),
        "Policy": _distinct(each.policy.name for each in tries if each.policy),
        "Record": checked.id,
        "Log": opened.position.origin,
    }


def _distinct(names: Iterable[str | None]) -> str:
    return ", ".join(dict.fromkeys(filter(None, names)))
