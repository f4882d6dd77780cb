"""What a decision's page shows."""

from collections.abc import Iterator

from qgate.reports import decision_tables as tables
from qgate.reports.cases import Case
from qgate.reports.decision import Decision
from qgate.reports.drawings import draw
from qgate.reports.plots.layout import layout
from qgate.reports.wording import moment, site_name


def decision_view(case: Case) -> dict[str, object]:
    if case.entry is None:
        return {"case": case, "title": "Unverified record", "decision": None, "drawings": None}
    decision = Decision.of(case.entry)
    samples = case.held.get("samples")
    return {
        "case": case,
        "title": _title(decision),
        "decision": decision,
        "cautions": list(_cautions(case, decision)),
        "headline": tables.headline(decision),
        "criteria": tables.criteria_table(decision),
        "layout": layout(decision.channels, decision.assessment),
        "drawings": None if samples is None else draw(decision, samples),
        "sensors": tables.sensor_table(decision),
        "witnesses": tables.witness_table(decision),
        "intervals": tables.interval_table(decision.assessment.timing),
        "particulars": case.patient | tables.particulars(decision),
        "identifiers": tables.identifiers(decision),
    }


def _title(decision: Decision) -> str:
    site, attempt = decision.entry.field("site"), decision.entry.field("examination", "attempt")
    if site is None:
        return "Recording"
    return f"{site_name(site)}, try {attempt}" if attempt else f"{site_name(site)} recording"


def _cautions(case: Case, decision: Decision) -> Iterator[tuple[str, str]]:
    for check in case.checks:
        if check.result == "differs":
            yield "The replay differs from this record", check.detail
        if check.name == "Samples" and check.result in ("erased", "not_checked"):
            why = "were erased" if check.result == "erased" else "are not at hand"
            yield f"The samples {why}", f"{check.detail} The signed figures remain, with no plots."
    if decision.entry.field("bench", "verdict") == "fail":
        when = moment(decision.entry.field("bench", "time"))
        yield "The device had failed its bench test", f"Its latest, on {when}. Have it checked."
