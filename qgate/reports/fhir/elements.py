"""The data types that several resources share."""

import hashlib
import re
from base64 import b64encode
from uuid import NAMESPACE_URL, uuid5

from qgate.evidence.formats.entry import Entry
from qgate.reports.fhir.codes import Json, coding

RECORD = "urn:qgate:record"
SHA256 = "urn:qgate:sha256"

_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_UNITS = {"dB": "dB", "s": "s", "/min": "beats/min", "1": None}


def resource(kind: str, key: str, **fields: object) -> Json:
    """Its id follows from `key`, so the same record always gives the same bundle."""
    name = uuid5(NAMESPACE_URL, f"urn:qgate:{kind}:{key}")
    return {"resourceType": kind, "id": str(name), **fields}


def url(target: Json) -> str:
    return f"urn:uuid:{target['id']}"


def reference(target: Json) -> Json:
    return {"reference": url(target), "type": target["resourceType"]}


def subject(entry: Entry) -> Json | None:
    """A pseudonym means something only within its own log, and no Patient is made up for it."""
    if entry.subject is None:
        return None
    system = f"urn:qgate:subject:{entry.position.origin.rpartition('/')[2]}"
    return {"type": "Patient", "identifier": {"system": system, "value": entry.subject}}


def labels(origins: set[str]) -> Json:
    """What did not come from a patient is marked as test data."""
    tags = [coding(kind) for kind in ("simulated", "replayed") if kind in origins]
    return {"tag": tags, "security": [_TEST_DATA] if tags else []}


def quantity(value: float, code: str) -> Json:
    return {
        "value": value,
        "unit": _UNITS[code],
        "system": "http://unitsofmeasure.org",
        "code": code,
    }


def attachment(content: bytes, media_type: str, title: str) -> Json:
    return {
        "contentType": media_type,
        "data": b64encode(content).decode(),
        "size": len(content),
        # R4 fixes this as SHA-1. The SHA-256 that was signed goes in an identifier.
        "hash": b64encode(hashlib.sha1(content, usedforsecurity=False).digest()).decode(),
        "title": title,
    }


def pruned(value: object) -> object:
    """FHIR allows no null, nothing empty, and no white space in a string but the plain kinds."""
    match value:
        case dict():
            return {k: kept for k, v in value.items() if (kept := pruned(v)) is not None} or None
        case list():
            return [kept for each in value if (kept := pruned(each)) is not None] or None
        case str():
            return re.sub(r"[^\S \t\r\n]|[\x00-\x08\x0e-\x1f\ufeff]", " ", value).strip() or None
    return value
