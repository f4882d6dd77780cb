"""A decision's page, and the replay that `qgate report` adds to its checks."""

from collections.abc import Iterator
from dataclasses import replace

from device_io.errors import InputError
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Entry
from qgate.evidence.verification.replay import replay
from qgate.reports.cases import Case, EvidenceCheck
from qgate.reports.decision import tables
from qgate.reports.decision.drawings import draw, layout
from qgate.reports.rendering import STANDALONE, Frame, render
from qgate.reports.wording import count, moment, site_name, words

_NAME = "Replay"


def decision_page(case: Case, frame: Frame = STANDALONE) -> str:
    return render("decision.html", frame, case=case, view=decision_view(case))


def decision_view(case: Case) -> dict[str, object]:
    if case.entry is None:
        return {"case": case, "title": "Unverified record", "decision": None, "drawings": None}
    decision = SignedDecision(case.entry)
    samples = case.held.get("samples")
    return {
        "case": case,
        "title": _title(decision),
        "decision": decision,
        "cautions": list(_cautions(case, decision)),
        "headline": tables.headline(decision),
        "criteria": tables.criteria_table(decision),
        "layout": layout(decision.recording.channels, decision.assessment),
        "drawings": None if samples is None else draw(decision, samples),
        "sensors": tables.sensor_table(decision),
        "references": tables.reference_table(decision),
        "intervals": tables.interval_table(decision.assessment.timing),
        "particulars": case.patient | tables.particulars(decision),
        "identifiers": tables.identifiers(decision),
    }


def _title(decision: SignedDecision) -> str:
    site, step = decision.entry.summary.site, decision.entry.summary.examination
    if site is None:
        return "Recording"
    return f"{site_name(site)}, try {step.attempt}" if step else f"{site_name(site)} recording"


def _cautions(case: Case, decision: SignedDecision) -> Iterator[tuple[str, str]]:
    for check in case.checks:
        if check.result == "differs":
            yield "The replay differs from this record", check.detail
        if check.name == "Samples" and check.result in ("erased", "not_checked"):
            why = "were erased" if check.result == "erased" else "are not at hand"
            yield f"The samples {why}", f"{check.detail} The signed figures remain, with no plots."
    summary = decision.entry.summary
    if summary.duplicate_of:
        detail = f"Record {summary.duplicate_of} has them, for another subject or site."
        yield "These samples were logged before", detail
    if summary.processing and (names := summary.processing.not_off):
        detail = f"Not known to be off: {', '.join(map(words, names))}."
        yield "The sound may have been altered before it was sent", detail
    if decision.bench and decision.bench.verdict == "fail":
        when = moment(decision.bench.time)
        yield "The device had failed its bench test", f"Its latest, on {when}. Have it checked."


def with_replay(case: Case) -> Case:
    if case.entry is None or "samples" not in case.held:
        return case
    return replace(case, checks=(*case.checks, _check(case.entry, case.held["samples"])))


def _check(entry: Entry, samples: bytes) -> EvidenceCheck:
    try:
        result = replay(entry, samples)
    except InputError as error:
        return EvidenceCheck(_NAME, "not_checked", error.message)
    if result.outcome == "different":
        differences = sum(not each.tolerated for each in result.differences)
        detail = (
            f"Decided again, it is a {result.assessment.verdict}, with "
            f"{count(differences, 'difference')}. qgate replay lists them."
        )
        return EvidenceCheck(_NAME, "differs", detail)
    closeness = "identical" if result.outcome == "identical" else "the same within tolerance"
    return EvidenceCheck(_NAME, "verified", f"Decided again from the samples, it is {closeness}.")
