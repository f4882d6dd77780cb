"""The FHIR resources of a bundle: observations, audio, devices, signed records, provenance."""

import hashlib
import json
from collections.abc import Iterator, Sequence

from qgate.evidence.current.decision import CurrentEntry
from qgate.evidence.current.examination import CurrentExamination
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.events import Amendment
from qgate.gate.assessment import Assessment
from qgate.reports.fhir.elements import (
    RECORD,
    SHA256,
    Json,
    attachment,
    concept,
    quantity,
    reference,
    resource,
    site_concept,
    subject,
)

_NOT_A_FINDING = "This is about the recording, and says nothing about the health of the heart."
_NO_VALUE = {
    "coding": [
        {"system": "http://terminology.hl7.org/CodeSystem/data-absent-reason", "code": "unknown"}
    ],
    "text": "The recording did not allow it to be measured",
}

_HL7 = "http://terminology.hl7.org/CodeSystem"
_PHONOCARDIOGRAM = {
    "system": "http://dicom.nema.org/resources/ontology/DCM",
    "code": "109114",
    "display": "Phonocardiogram",
}


def verdict(
    decision: SignedDecision, original: str | None, software: Json, sources: Sequence[Json]
) -> Json:
    entry, assessment = decision.entry, decision.assessment
    site, step = entry.summary.site, entry.summary.examination
    advice = [assessment.guidance.message] if assessment.verdict == "fail" else []
    if original:
        advice.append(f"Record {original} has the same samples, for another subject or site.")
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
            *_references_and_intervals(assessment),
            *(_coded("reason", reason) for reason in assessment.reasons),
            *([_component("attempt", "valueInteger", step.attempt)] if step else []),
        ],
    )


def outcome(
    opened: Entry, examination: CurrentExamination, members: Sequence[Json], sources: Sequence[Json]
) -> Json:
    closed, summary = examination.closed, examination.summary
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
        hasMember=list(members),
        derivedFrom=[reference(each) for each in sources],
        component=[
            *(
                {"code": site_concept(each.site), "valueCodeableConcept": concept(each.outcome)}
                for each in summary.sites
            ),
            *([_coded("follow-up", examination.follow_up)] if examination.follow_ups else []),
        ],
    )


def amended(found: Json, current: CurrentEntry, withdrawn: str | None) -> Json:
    """A resource with the status, and the notes, that a void or a correction gives it."""
    kind = found["resourceType"]
    if withdrawn and not current.voided and kind == "Observation":
        found = {**found, "note": [*found["note"], {"text": f"Withdrawn: {withdrawn}"}]}
    if (current.voided or withdrawn) and kind in ("Observation", "Media", "DocumentReference"):
        found = {**found, "status": "entered-in-error"}
    if current.amendments and kind == "Observation":
        notes = (
            {
                "text": f"{each.kind.capitalize()}: {each.details(Amendment).reason}",
                "time": each.time,
            }
            for each in current.amendments
        )
        status = "corrected" if found["status"] == "final" else found["status"]
        found = {**found, "status": status, "note": [*found["note"], *notes]}
    return found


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


def _references_and_intervals(assessment: Assessment) -> Iterator[Json]:
    for signal in assessment.witnesses:
        yield _coded(f"{signal.role}-witness", signal.status)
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


def media(decision: SignedDecision, audio: bytes | None, sensor: Json) -> Json | None:
    """The selected audio, if any. If erased or not exported, it has a digest but no data."""
    entry, window_s = decision.entry, decision.assessment.window_s
    if "audio" not in entry.digests or window_s is None:
        return None
    site = entry.summary.site
    absent = {"contentType": "audio/wav", "title": "The audio was erased, or was not exported"}
    return resource(
        "Media",
        entry.id,
        identifier=[{"system": SHA256, "value": entry.digests["audio"]}],
        status="completed",
        type={"coding": [{"system": f"{_HL7}/media-type", "code": "audio"}]},
        modality={"coding": [_PHONOCARDIOGRAM]},
        subject=subject(entry),
        issued=entry.time,
        bodySite=site and site_concept(site),
        device=reference(sensor),
        duration=round(window_s[1] - window_s[0], 3),
        content=attachment(audio, "audio/wav", f"{entry.id}.wav") if audio else absent,
    )


def sensor_device(decision: SignedDecision) -> Json:
    profile, device = decision.recording.origin.profile, decision.recording.origin.device
    instruments = device.instruments if device else ()
    return _device(
        decision.entry,
        identifier=[profile and {"system": "urn:qgate:profile", "value": profile.sha256}],
        serialNumber=", ".join(each.serial for each in instruments if each.serial),
        deviceName=[{"name": profile.name if profile else "Not named", "type": "model-name"}],
        type={"text": "Heart-sound sensor"},
        version=[{"value": each.firmware} for each in instruments],
        note=[{"text": str(each)} for each in instruments],
    )


def software_device(decision: SignedDecision) -> Json:
    entry, policy = decision.entry, decision.policy
    model, build = decision.model, decision.software.get("build")
    return _device(
        entry,
        deviceName=[{"name": "qgate", "type": "model-name"}],
        type=concept("software"),
        version=[
            {
                "type": concept("software"),
                **({"component": {"system": SHA256, "value": build}} if build else {}),
                "value": decision.software.get("qgate"),
            },
            {
                "type": concept("model"),
                "component": {"system": SHA256, "value": model.manifest_sha256},
                "value": f"{model.name} {model.version}",
            },
            {"type": concept("policy"), "value": f"{policy.name} {policy.version}"},
        ],
    )


def signed_record(entry: Entry) -> Json:
    return resource(
        "DocumentReference",
        entry.id,
        masterIdentifier={"system": RECORD, "value": entry.id},
        identifier=[{"system": SHA256, "value": hashlib.sha256(entry.envelope).hexdigest()}],
        status="current",
        type=concept("signed-record"),
        subject=subject(entry),
        date=entry.time,
        description=f"Entry {entry.index} of {entry.position.origin}",
        content=[
            {"attachment": attachment(entry.envelope, "application/json", f"{entry.id}.dsse.json")}
        ],
    )


def provenance(
    entry: Entry, targets: Sequence[Json], records: Sequence[Json], devices: Sequence[Json] = ()
) -> Json:
    """Who and what made `targets`. `devices` are the software, and then the sensor."""
    who = [{"display": entry.actor}, *map(reference, devices)]
    return resource(
        "Provenance",
        entry.id,
        target=[reference(each) for each in targets],
        recorded=entry.time,
        agent=[
            {
                "type": {
                    "coding": [{"system": f"{_HL7}/provenance-participant-type", "code": role}]
                },
                "who": agent,
            }
            for role, agent in zip(("performer", "author", "informant"), who, strict=False)
        ],
        entity=[{"role": "source", "what": reference(each)} for each in records],
    )


def _device(entry: Entry, **fields: object) -> Json:
    """A Device. Those of one log with the same fields get the same id, and so appear once."""
    return resource("Device", json.dumps([entry.position.origin, fields]), **fields)
