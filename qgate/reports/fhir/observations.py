"""The verdict on a recording, and the outcome of an examination."""

from collections.abc import Iterator, Sequence

from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.examination import Summary
from qgate.gate.assessment import Assessment
from qgate.reports.decision import Decision
from qgate.reports.fhir.codes import Json, concept, site_concept
from qgate.reports.fhir.elements import RECORD, quantity, reference, resource, subject

_NOT_A_FINDING = "This is about the recording, and says nothing about the health of the heart."
_NO_VALUE = {
    "coding": [
        {"system": "http://terminology.hl7.org/CodeSystem/data-absent-reason", "code": "unknown"}
    ],
    "text": "The recording did not allow it to be measured",
}


def verdict(decision: Decision, software: Json, sources: Sequence[Json]) -> Json:
    entry, assessment = decision.entry, decision.assessment
    site = entry.field("site")
    advice = [assessment.guidance.message] if assessment.verdict == "fail" else []
    return _observation(
        entry,
        status="final",
        code=concept("recording-quality"),
        effectiveDateTime=entry.time,
        issued=entry.time,
        valueCodeableConcept=concept(assessment.verdict),
        note=[{"text": text} for text in (_NOT_A_FINDING, *advice)],
        bodySite=site and site_concept(site),
        device=reference(software),
        derivedFrom=[reference(each) for each in sources],
        component=[
            *_measurements(assessment),
            *_witnesses_and_intervals(assessment),
            *(_coded("reason", reason) for reason in assessment.reasons),
            *(
                [{"code": concept("attempt"), "valueInteger": attempt}]
                if (attempt := entry.field("examination", "attempt"))
                else []
            ),
        ],
    )


def outcome(
    opened: Entry,
    closed: Entry | None,
    summary: Summary,
    members: Sequence[Json],
    sources: Sequence[Json],
) -> Json:
    return _observation(
        opened,
        status="final" if closed else "preliminary",
        code=concept("examination"),
        effectivePeriod={
            "start": opened.time,
            # The host's clock may have been set back, and a period may not end before it starts.
            "end": closed.time if closed and closed.time >= opened.time else None,
        },
        issued=closed and closed.time,
        valueCodeableConcept=concept(summary.outcome),
        note=[{"text": _NOT_A_FINDING}, {"text": summary.advice if closed else None}],
        hasMember=[reference(each) for each in members],
        derivedFrom=[reference(each) for each in sources],
        component=[
            {"code": site_concept(each.site), "valueCodeableConcept": concept(each.outcome)}
            for each in summary.sites
        ],
    )


def _observation(entry: Entry, **fields: object) -> Json:
    identifier = [{"system": RECORD, "value": entry.id}]
    return resource(
        "Observation", entry.id, identifier=identifier, subject=subject(entry), **fields
    )


def _measurements(assessment: Assessment) -> Iterator[Json]:
    start_s, end_s = assessment.window_s or (None, None)
    selected = assessment.selected_sensor
    yield _measured("snr", assessment.snr_db, "dB")
    yield _measured("quality-score", assessment.quality_score, "1")
    yield _component("selected-sensor", "valueString", selected)
    yield _measured("window-start", start_s, "s")
    yield _measured("window-end", end_s, "s")
    yield _component("cycles", "valueInteger", None if selected is None else assessment.cycles)
    yield _measured("heart-rate", assessment.heart_rate_bpm, "/min")


def _witnesses_and_intervals(assessment: Assessment) -> Iterator[Json]:
    for witness in assessment.witnesses:
        yield _coded(f"{witness.role}-witness", witness.status)
    intervals = assessment.timing.intervals if assessment.timing else None
    for name in ("r_to_s1", "r_to_s2", "s1_to_s2"):
        if interval := getattr(intervals, name, None):
            yield _measured(name, interval.median_s, "s")


def _measured(name: str, value: float | None, unit: str) -> Json:
    return _component(name, "valueQuantity", None if value is None else quantity(value, unit))


def _coded(name: str, value: str) -> Json:
    return _component(name, "valueCodeableConcept", concept(value))


def _component(name: str, element: str, value: object) -> Json:
    found = {"dataAbsentReason": _NO_VALUE} if value is None else {element: value}
    return {"code": concept(name), **found}
