"""A decision, or an examination with all its tries, as a Bundle of type collection."""

from dataclasses import replace
from typing import cast

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Entry
from qgate.reports.cases import Case, ExaminationCase
from qgate.reports.fhir import resources
from qgate.reports.fhir.elements import RECORD, Json, labels, pruned, resource, url

MEDIA_TYPE = "application/fhir+json"


def fhir_bundle(case: Case | ExaminationCase) -> Json:
    """Build a bundle whose first entry is the verdict or the outcome.

    Raises `VerificationError` if a check failed: no warning would survive import into another
    system.
    """
    if case.faults:
        raise VerificationError("unverified", f"no FHIR is written for it. {case.faults[0]}")
    if isinstance(case, Case):
        cases, found = [case], _of_decision(case)
    else:
        cases = [case.opened, *case.tries, *filter(None, [case.closed])]
        found = _of_examination(case)
    standing = case.standing
    found = [resources.amended(each, standing) for each in found]
    found += map(resources.signed_record, standing.amendments)
    entries = sorted([*map(_signed, cases), *standing.amendments], key=lambda each: each.index)
    meta = labels({entry.summary.source for entry in entries})
    distinct = {url(each): each for each in found}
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
    decision = SignedDecision(_signed(case))
    software, sensor = resources.software_device(decision), resources.sensor_device(decision)
    record = resources.signed_record(decision.entry)
    media = [each for each in [resources.media(decision, case.held.get("audio"), sensor)] if each]
    verdict = resources.verdict(decision, software, [*media, record])
    origin = resources.provenance(decision.entry, [verdict, *media], [record], [software, sensor])
    return [verdict, *media, sensor, software, record, origin]


def _of_examination(case: ExaminationCase) -> list[Json]:
    opened, closed = _signed(case.opened), _signed(case.closed) if case.closed else None
    tries = [_of_decision(each) for each in case.tries]
    records = [resources.signed_record(entry) for entry in (opened, closed) if entry]
    if (summary := case.summary) is None:
        raise VerificationError("unverified", "its summary did not verify")
    outcome = resources.outcome(opened, closed, summary, [each[0] for each in tries], records)
    origin = resources.provenance(closed or opened, [outcome], records)
    return [outcome, *records, origin, *(each for found in tries for each in found)]


def _signed(case: Case) -> Entry:
    """The case's entry, under its subject as corrected."""
    if case.entry is None:
        raise VerificationError("unverified", f"record {case.id} did not verify")
    return replace(case.entry, subject=case.standing.subject)
