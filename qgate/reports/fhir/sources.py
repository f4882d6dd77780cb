"""What an observation rests on: the audio, the devices and the signed record."""

import hashlib
import json
from collections.abc import Sequence

from qgate.evidence.formats.entry import Entry
from qgate.reports.decision import Decision
from qgate.reports.fhir.codes import Json, concept, site_concept
from qgate.reports.fhir.elements import RECORD, SHA256, attachment, reference, resource, subject

_HL7 = "http://terminology.hl7.org/CodeSystem"
_PHONOCARDIOGRAM = {
    "system": "http://dicom.nema.org/resources/ontology/DCM",
    "code": "109114",
    "display": "Phonocardiogram",
}


def media(decision: Decision, audio: bytes | None, sensor: Json) -> Json | None:
    """Audio that was erased, or left out of an export, keeps its digest and has no data."""
    entry, window_s = decision.entry, decision.assessment.window_s
    if "audio" not in entry.digests or window_s is None:
        return None
    site = entry.field("site")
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


def sensor_device(decision: Decision) -> Json:
    profile, device = decision.origin.profile, decision.origin.device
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


def software_device(decision: Decision) -> Json:
    entry, policy = decision.entry, decision.policy
    model = entry.field("model")
    return _device(
        entry,
        deviceName=[{"name": "qgate", "type": "model-name"}],
        type=concept("software"),
        version=[
            {"type": concept("software"), "value": entry.field("software", "qgate")},
            {
                "type": concept("model"),
                "component": {"system": SHA256, "value": model["manifest_sha256"]},
                "value": f"{model['name']} {model['version']}",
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
    """`devices` are the software, and then the sensor."""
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
    """Devices of one log that are described alike are one resource."""
    return resource("Device", json.dumps([entry.position.origin, fields]), **fields)
