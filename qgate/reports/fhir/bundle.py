"""A decision, or an examination with all its tries, as a Bundle of type collection."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

from qgate.evidence.current.decision import CurrentDecision, CurrentEntry
from qgate.evidence.current.examination import CurrentExamination
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Entry
from qgate.reports.checked import CheckedExamination, CheckedRecord
from qgate.reports.fhir import resources
from qgate.reports.fhir.elements import RECORD, Json, labels, pruned, reference, resource, url

MEDIA_TYPE = "application/fhir+json"


def fhir_bundle(checked: CheckedRecord | CheckedExamination) -> Json:
    """Build a bundle whose first entry is the verdict or the outcome.

    Raises `VerificationError` if a check failed: no warning would survive import into another
    system.
    """
    match checked:
        case CheckedRecord(current=CurrentDecision() as take, faults=[]):
            return decision_bundle(take, checked.held.get("audio"))
        case CheckedExamination(current=CurrentExamination() as examination, faults=[]):
            audio = {each.id: each.held.get("audio") for each in checked.tries}
            return _examination_bundle(examination, audio)
    raise VerificationError("unverified", f"no FHIR is written for it. {checked.faults[0]}")


def decision_bundle(
    take: CurrentDecision, audio: bytes | None, withdrawn: str | None = None
) -> Json:
    """`withdrawn` says why it must not be used, even if it is not void."""
    return _bundle(take, _of_decision(take, audio), [take.entry], withdrawn)


def outcome_bundle(examination: CurrentExamination, withdrawn: str | None) -> Json:
    """An examination without its tries. It names the passed ones, which are delivered apart."""
    members = [
        {"type": "Observation", "identifier": {"system": RECORD, "value": each.id}}
        for each in examination.tries
        if each.passed
    ]
    return _bundle(examination, *_of_outcome(examination, members), withdrawn)


def _examination_bundle(examination: CurrentExamination, audio: Mapping[str, bytes | None]) -> Json:
    tries = [_of_decision(each, audio[each.id]) for each in examination.tries]
    found, parts = _of_outcome(examination, [reference(each[0]) for each in tries])
    return _bundle(examination, [*found, *(each for own in tries for each in own)], parts)


def _of_outcome(
    examination: CurrentExamination, members: Sequence[Json]
) -> tuple[list[Json], list[Entry]]:
    """The outcome's resources, and every entry that it rests on."""
    ends = [_corrected(e, examination) for e in (examination.entry, examination.closed) if e]
    events = [*ends, *(_corrected(each, examination) for each in examination.follow_ups)]
    records = [resources.signed_record(entry) for entry in events]
    outcome = resources.outcome(ends[0], examination, members, records)
    origin = resources.provenance(ends[-1], [outcome], records[: len(ends)])
    return [outcome, *records, origin], [*events, *(each.entry for each in examination.tries)]


def _of_decision(take: CurrentDecision, audio: bytes | None) -> list[Json]:
    decision = SignedDecision(_corrected(take.entry, take))
    software, sensor = resources.software_device(decision), resources.sensor_device(decision)
    record = resources.signed_record(decision.entry)
    media = [each for each in [resources.media(decision, audio, sensor)] if each]
    verdict = resources.verdict(decision, take.duplicate_of, software, [*media, record])
    origin = resources.provenance(decision.entry, [verdict, *media], [record], [software, sensor])
    return [verdict, *media, sensor, software, record, origin]


def _bundle(
    current: CurrentEntry,
    found: Sequence[Json],
    parts: Sequence[Entry],
    withdrawn: str | None = None,
) -> Json:
    found = [resources.amended(each, current, withdrawn) for each in found]
    found += map(resources.signed_record, current.amendments)
    last = max((*parts, *current.amendments), key=lambda each: each.index)
    meta = labels(each for each in parts if each.kind == "decision")
    distinct = {url(each): each for each in found}
    bundle = resource(
        "Bundle",
        f"{current.id}:{last.id}",
        meta=meta,
        identifier={"system": RECORD, "value": current.id},
        type="collection",
        timestamp=last.time,
        entry=[
            {"fullUrl": at, "resource": {**each, "meta": meta}} for at, each in distinct.items()
        ],
    )
    return cast(Json, pruned(bundle))


def _corrected(entry: Entry, current: CurrentEntry) -> Entry:
    return replace(entry, subject=current.subject)
