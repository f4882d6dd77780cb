"""Delivering to a FHIR server, as conditional requests that do no harm when they are repeated."""

import json
import os
import time
from http import HTTPStatus
from http.client import HTTPException
from urllib.parse import urlsplit
from urllib.request import (
    HTTPHandler,
    HTTPSHandler,
    OpenerDirector,
    ProxyHandler,
    Request,
)

from device_io.errors import InputError
from qgate.evidence.errors import StateError
from qgate.programme.delivery.journal import Journal
from qgate.programme.delivery.parcel import Parcel, Sent
from qgate.reports.fhir import MEDIA_TYPE, decision_bundle
from qgate.reports.fhir.elements import Json

TOKEN_VARIABLE = "QGATE_FHIR_TOKEN"  # noqa: S105 - a variable's name
RETRY_AFTER_S = (1.0, 4.0, 15.0)
_RESOURCE = "urn:qgate:resource"


class FhirDestination:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.username or parts.query or not parts.hostname:
            raise InputError(
                "bad_url", f"Give the server's base address alone, and a token in {TOKEN_VARIABLE}."
            )
        is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        if parts.scheme == "http" and not is_local:
            raise InputError("bad_url", "Patients' recordings leave this machine only by https://.")
        self.address = url.rstrip("/")
        self._headers = {"Content-Type": MEDIA_TYPE, "Accept": MEDIA_TYPE}
        self._headers["Prefer"] = "return=minimal"
        if token := os.environ.get(TOKEN_VARIABLE, "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError("bad_token", f"{TOKEN_VARIABLE} is not a token. Copy it again.")
            self._headers["Authorization"] = f"Bearer {token}"
        # With no handler for redirects, which would take the token and the audio elsewhere.
        self._opener = OpenerDirector()
        for handler in (HTTPHandler(), HTTPSHandler(), ProxyHandler({} if is_local else None)):
            self._opener.add_handler(handler)

    def send(self, parcel: Parcel, journal: Journal) -> Sent:
        """Send one transaction, and return what to journal."""
        take, sent = parcel.current, parcel.sent
        amending = bool(sent.version) or sent.tried not in (0, parcel.version)
        if parcel.audio_fault and not parcel.withdrawn:  # An update would wipe the server's copy.
            raise parcel.audio_fault
        journal.note(take.id, sent._replace(tried=1 if amending else parcel.version), is_done=False)
        bundle = decision_bundle(take, parcel.audio, parcel.withdrawn)
        body = json.dumps(transaction(bundle, amending=amending)).encode()
        for wait_s in (0, *RETRY_AFTER_S):
            time.sleep(wait_s)
            status, answer = self._post(body)
            if status and status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in (408, 429):
                break
        if status == HTTPStatus.OK and _all_succeeded(answer):
            return sent._replace(version=parcel.version, tried=0)
        said = f"{self.address} answered {status}" if status else f"{self.address} did not answer"
        detail = answer[:300].decode(errors="replace")
        if status in (400, 409, 412, 413, 422, 500):  # These may be this take's fault alone.
            raise InputError("refused", f"{said}: {detail}")
        raise StateError(
            "destination_unusable",
            f"{said}: {detail}. Check the address and {TOKEN_VARIABLE}. "
            "Nothing is lost, and the next run goes on from here.",
        )

    def settle(self, journal: Journal) -> None:
        """A transaction is whole or nothing, so it leaves nothing to settle."""

    def _post(self, body: bytes) -> tuple[int | None, bytes]:
        try:
            request = Request(self.address, body, self._headers)  # noqa: S310 - http or https
            with self._opener.open(request, timeout=120) as response:
                return response.status, response.read(2**26)
        except (OSError, HTTPException) as error:
            return None, str(error).encode()


def transaction(collection: Json, *, amending: bool) -> Json:
    """A bundle as conditional creates or, if `amending`, updates of what names the patient."""
    entries = []
    for entry in collection["entry"]:
        resource, url = dict(entry["resource"]), entry["fullUrl"]
        # The bare id, because a server may rewrite a urn:uuid wherever it finds one.
        kind, key = resource["resourceType"], resource.pop("id")
        if kind == "Provenance":  # In R4 it has no identifier.
            meta = resource.get("meta", {})
            tags = [*meta.get("tag", ()), {"system": _RESOURCE, "code": key}]
            resource["meta"], search = {**meta, "tag": tags}, f"_tag={_RESOURCE}|{key}"
        else:
            own = {"system": _RESOURCE, "value": key}
            resource["identifier"] = [*resource.get("identifier", ()), own]
            search = f"identifier={_RESOURCE}|{key}"
        request = {"method": "POST", "url": kind, "ifNoneExist": search}
        if amending and kind not in ("Device", "Provenance"):
            request = {"method": "PUT", "url": f"{kind}?{search}"}
        entries.append({"fullUrl": url, "resource": resource, "request": request})
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def _all_succeeded(answer: bytes) -> bool:
    """A sign-in page, or a server that ran the entries one by one, may also answer 200."""
    try:
        statuses = [each["response"]["status"] for each in json.loads(answer)["entry"]]
        return bool(statuses) and all(each.startswith("2") for each in statuses)
    except (ValueError, KeyError, TypeError, AttributeError):
        return False
