"""A decision, or an examination with all its tries, as a Bundle of type collection."""

from typing import cast

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import Entry
from qgate.reports.cases import Case, ExaminationCase
from qgate.reports.decision import Decision
from qgate.reports.fhir import observations, sources
from qgate.reports.fhir.codes import Json
from qgate.reports.fhir.elements import RECORD, labels, pruned, resource, url

MEDIA_TYPE = "application/fhir+json"


def fhir_bundle(case: Case | ExaminationCase) -> Json:
    """The first entry is the verdict or the outcome.

    Evidence that failed is refused: no warning would survive the import into another system.
    """
    if case.faults:
        raise VerificationError("unverified", f"no FHIR is written for it. {case.faults[0]}")
    if isinstance(case, Case):
        cases, resources = [case], _of_decision(case)
    else:
        cases = [case.opened, *case.tries, *filter(None, [case.closed])]
        resources = _of_examination(case)
    entries = [_signed(each) for each in cases]
    meta = labels({entry.field("recording", "origin", "kind") for entry in entries})
    distinct = {url(each): each for each in resources}
    bundle = resource(
        "Bundle",
        f"{case.id}:{entries[-1].id}",
        meta=meta,
        identifier={"system": RECORD, "value": case.id},
        type="collection",
        timestamp=entries[-1].time,
        entry=[
            {"fullUrl": at, "resource": {**each, "meta": meta}} for at, each in distinct.items()
        ],
    )
    return cast(Json, pruned(bundle))


def _of_decision(case: Case) -> list[Json]:
    decision = Decision.of(_signed(case))
    software, sensor = sources.software_device(decision), sources.sensor_device(decision)
    record = sources.signed_record(decision.entry)
    media = [each for each in [sources.media(decision, case.held.get("audio"), sensor)] if each]
    verdict = observations.verdict(decision, software, [*media, record])
    origin = sources.provenance(decision.entry, [verdict, *media], [record], [software, sensor])
    return [verdict, *media, sensor, software, record, origin]


def _of_examination(case: ExaminationCase) -> list[Json]:
    opened, closed = _signed(case.opened), _signed(case.closed) if case.closed else None
    tries = [_of_decision(each) for each in case.tries]
    records = [sources.signed_record(entry) for entry in (opened, closed) if entry]
    if (summary := case.summary) is None:
        raise VerificationError("unverified", "its summary cannot be believed")
    outcome = observations.outcome(opened, closed, summary, [each[0] for each in tries], records)
    origin = sources.provenance(closed or opened, [outcome], records)
    return [outcome, *records, origin, *(each for resources in tries for each in resources)]


def _signed(case: Case) -> Entry:
    if case.entry is None:
        raise VerificationError("unverified", f"record {case.id} cannot be believed")
    return case.entry
