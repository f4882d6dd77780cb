"""Bundles against the R4 JSON Schema, Medplum's validator, and HL7's own code systems."""

import copy
import hashlib
import json
import subprocess
from base64 import b64decode, b64encode

import jsonschema_rs
import pytest

from qgate.evidence.formats.examination import Protocol
from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.entry import verify_record
from qgate.reports.fhir import code_system, fhir_bundle
from tests.command import qgate
from tests.evidence.clinic import sign
from tests.reports.clinic import case, examine, staged, take

pytestmark = pytest.mark.requirement("REP-010")


def first(bundle, kind):
    return next(e["resource"] for e in bundle["entry"] if e["resource"]["resourceType"] == kind)


def everywhere(value):
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from everywhere(each)


def components(observation):
    return {each["code"]["coding"][0]["code"]: each for each in observation["component"]}


FAULTS = {
    "a status that does not exist": lambda b: first(b, "Observation").update(status="done"),
    "no code": lambda b: first(b, "Observation").pop("code"),
    "no status": lambda b: first(b, "Media").pop("status"),
    "an unknown element": lambda b: first(b, "Device").update(colour="red"),
    "a time that is no time": lambda b: first(b, "Provenance").update(recorded="yesterday"),
    "a number as text": lambda b: first(b, "Media").update(duration="10"),
    "one where a list belongs": lambda b: first(b, "Provenance").update(target={"display": "x"}),
    "a value and its absence": lambda b: first(b, "Observation").update(
        dataAbsentReason={"text": "x"}
    ),
    "a device that is none": lambda b: first(b, "Media")["device"].update(type="Patient"),
}


@pytest.fixture(scope="module")
def bundles(clinic, tmp_path_factory):
    found = {name: fhir_bundle(case(clinic.state, each)) for name, each in clinic.ids.items()}
    ledger = Ledger(tmp_path_factory.mktemp("fhir"))
    _, (erased,) = examine(ledger, ["pass"])
    qgate("log", "erase", "--subject", "S-0412", "--yes", "--state", ledger.state.folder)
    others = {
        "erased": erased,
        "no tries": ledger.open_examination(Protocol(), "S2"),
        "odd spaces": sign(ledger, *staged([9] * 6), site=" ", subject="a\u00a0b "),
    }
    return found | {name: fhir_bundle(case(ledger.state, r.id)) for name, r in others.items()}


@pytest.fixture(scope="module")
def definitions(node_modules):
    return node_modules / "@medplum" / "definitions" / "dist" / "fhir" / "r4"


@pytest.fixture(scope="module")
def problems(bundles, node_modules, definitions):
    """By name, for every bundle and every planted fault. Each validator is slow to start."""
    resources = {**bundles, "code system": code_system()}
    for name, plant in FAULTS.items():
        plant(resources.setdefault(name, copy.deepcopy(bundles["pass"])))
    script = node_modules.parent / "validate-fhir.cjs"
    listed = json.dumps(list(resources.values())).encode()
    output = subprocess.run(["node", script], input=listed, stdout=subprocess.PIPE, check=True)
    schema = json.loads((definitions / "fhir.schema.json").read_bytes())
    # Medplum's own additions to the schema refer to these, which it lacks. R4 does not.
    schema["definitions"] |= {"Resource": False, "integer64": False}
    validator = jsonschema_rs.Draft6Validator(schema)
    return {
        name: found + [error.message[:200] for error in validator.iter_errors(resource)]
        for (name, resource), found in zip(
            resources.items(), json.loads(output.stdout), strict=True
        )
    }


def test_every_bundle_and_the_code_system_are_valid(problems, bundles):
    assert {name: problems[name] for name in [*bundles, "code system"] if problems[name]} == {}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_validators_notice_a_planted_fault(problems, fault):
    assert set(problems[fault]) > set(problems["pass"])


def test_every_code_is_in_its_system(bundles, definitions):
    systems = [code_system()]
    for name in ("valuesets", "v3-codesystems"):
        entries = json.loads((definitions / f"{name}.json").read_bytes())["entry"]
        systems += [e["resource"] for e in entries if e["resource"]["resourceType"] == "CodeSystem"]
    used = {(e["system"], e["code"]) for e in everywhere(bundles) if {"system", "code"} <= set(e)}
    known = {
        (system["url"], concept["code"])
        for system in systems
        if system["url"] in dict(used)
        for concept in everywhere(system["concept"])
        if "code" in concept
    }
    assert used - known == {
        ("http://unitsofmeasure.org", unit) for unit in ("dB", "s", "/min", "1")
    }


def test_every_reference_resolves_within_its_bundle(bundles):
    for bundle in bundles.values():
        kinds = {each["fullUrl"]: each["resource"]["resourceType"] for each in bundle["entry"]}
        assert len(kinds) == len(bundle["entry"])
        links = [each for each in everywhere(bundle) if "reference" in each]
        assert links
        assert all(kinds[each["reference"]] == each["type"] for each in links)


def test_every_attachment_with_data_has_a_type(bundles):
    """R4's invariant att-1, which neither validator checks."""
    assert {each.get("contentType") for each in everywhere(bundles) if "data" in each} == {
        "audio/wav",
        "application/json",
    }


def test_a_bundle_says_what_was_signed_and_carries_the_proof(bundles, clinic):
    bundle, assessment = bundles["pass"], take("pass")[1]
    observation, media = first(bundle, "Observation"), first(bundle, "Media")
    assert observation["valueCodeableConcept"]["coding"][0]["code"] == "pass"
    assert observation["bodySite"]["coding"][0]["code"] == "aortic"
    assert observation["subject"]["identifier"]["value"] == "S-0412"
    assert components(observation)["snr"]["valueQuantity"]["value"] == assessment.snr_db
    assert components(observation)["attempt"]["valueInteger"] == 2
    assert "nothing about the health of the heart" in observation["note"][0]["text"]
    envelope = b64decode(first(bundle, "DocumentReference")["content"][0]["attachment"]["data"])
    entry = verify_record(envelope, clinic.state.own_keys())
    audio = b64decode(media["content"]["data"])
    assert entry.id == clinic.ids["pass"]
    assert hashlib.sha256(audio).hexdigest() == entry.digests["audio"]
    assert media["identifier"][0]["value"] == entry.digests["audio"]
    assert media["content"]["hash"] == b64encode(hashlib.sha1(audio).digest()).decode()


def test_what_was_not_measured_or_was_erased_is_absent(bundles):
    silent = components(first(bundles["silence"], "Observation"))
    assert set(silent["snr"]) == {"code", "dataAbsentReason"}
    assert silent["quality-score"]["valueQuantity"]["value"] == 0
    assert silent["reason"]["valueCodeableConcept"]["coding"][0]["code"] == "no-signal"
    assert "data" not in first(bundles["erased"], "Media")["content"]


def test_an_examination_has_each_try_once_and_each_device_once(bundles):
    bundle = bundles["examination"]
    outcome = bundle["entry"][0]["resource"]
    assert (outcome["status"], len(outcome["hasMember"])) == ("final", 3)
    assert outcome["valueCodeableConcept"]["text"] == "Complete"
    assert first(bundles["pass"], "Observation") in [each["resource"] for each in bundle["entry"]]
    assert sum(each["resource"]["resourceType"] == "Device" for each in bundle["entry"]) == 2
    assert first(bundles["no tries"], "Observation")["status"] == "preliminary"


def test_simulated_takes_are_labelled_as_test_data(bundles):
    assert first(bundles["pass"], "Observation")["meta"]["security"][0]["code"] == "HTEST"
    assert "meta" not in first(bundles["odd spaces"], "Observation")


def test_the_command_prints_the_code_system():
    assert json.loads(qgate("report", "--code-system").stdout) == code_system()
