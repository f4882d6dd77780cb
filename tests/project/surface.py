"""The public surface, as plain facts. `python -m tests.project.surface` accepts additions."""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import sys
import tempfile
from base64 import b64decode
from collections import defaultdict
from pathlib import Path

import numpy as np
import typer.main
from pydantic import BaseModel

import qgate
from device_io import simulator
from device_io.recording import Recording
from qgate.catalog.model_files import load_model
from qgate.cli.main import app
from qgate.evidence.ledger import Ledger
from qgate.service.openapi.document import describe
from qgate.service.server.app import create_app

SNAPSHOT = Path(__file__).with_name("surface.txt")
PYTHON = [
    *(f"qgate.{name}" for name in qgate.__all__),
    *(f"device_io.simulator.{name}" for name in simulator.__all__),
    "device_io.drivers.Attached",
    "device_io.drivers.Stream",
    "device_io.drivers.capture",
    "device_io.drivers.settings_of",
    "device_io.errors.DeviceError",
    "device_io.files.read_recording",
    "device_io.origin.Instrument",
    "device_io.profiles.Profile",
    "device_io.profiles.load_profile",
    "device_io.recording.Channel",
    "device_io.recording.Recording",
    "device_io.recording.Recording.from_array",
    "qgate.catalog.model_files.load_model",
    "qgate.evidence.errors.StateError",
    "qgate.evidence.ledger.Ledger",
    "qgate.evidence.ledger.Ledger.record_decision",
    "qgate.evidence.ledger.Ledger.record_event",
    *(f"qgate.evidence.ledger.Record.{name}" for name in ("id", "index", "envelope", "audio")),
]
WRITTEN_BY_USERS = [
    "qgate.Policy",
    "device_io.profiles.Profile",
    "device_io.origin.Instrument",
    "qgate.service.config.Config",
    "qgate.qualification.criteria.Criteria",
]
READ_BY_USERS = [
    "qgate.Assessment",
    "qgate.Qualification",
    "qgate.Policy",
    "device_io.origin.Origin",
    "device_io.recording.Channel",
    "qgate.tools.bench.result.Bench",
    "qgate.service.selftest.SelfTest",
    *(f"qgate.evidence.formats.bundle.{name}" for name in ("Contents", "Line")),
    *(f"qgate.evidence.formats.examination.{name}" for name in ("Opened", "Summary")),
    *(f"qgate.evidence.formats.events.{n}" for n in ("NewKey", "Compromise", "Erasure", "Export")),
]
REQUIRED, OPTIONAL = "required", "optional"


def facts():
    """Pairs of a place and something that is true of it. A place's parts are joined by ` > `."""
    found = [
        *(fact for name in PYTHON for fact in callable_facts(name, pkgutil.resolve_name(name)))
    ]
    found += command_facts("qgate", typer.main.get_command(app))
    found += route_facts(describe(create_app(daemon=None)))
    found += _record_facts()
    for side, names in (("input", WRITTEN_BY_USERS), ("output", READ_BY_USERS)):
        found += (fact for name in names for fact in model_facts(side, pkgutil.resolve_name(name)))
    return set(found)


def breaks(old, new):
    """What a program that was written against the old surface could trip over."""
    places = {place for place, _ in old}
    return sorted(
        [f"{p} is no longer {fact}" for p, fact in old - new if fact != REQUIRED]
        + [f"{p} is now required" for p, f in new - old if f == REQUIRED and _owner(p) in places]
    )


def callable_facts(name, value):
    place = f"python {name}"
    yield place, "there"
    if inspect.isclass(value) and issubclass(value, BaseException):
        yield from ((place, f"a {base.__name__}") for base in value.__mro__[1:-2])
    elif callable(value) and not (inspect.isclass(value) and issubclass(value, BaseModel)):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            here = f"{place} > {parameter.name}"
            if parameter.kind != parameter.KEYWORD_ONLY:
                yield here, f"at position {position}"
            if parameter.kind != parameter.POSITIONAL_ONLY:
                yield here, "by name"
            yield from _presence(here, parameter.default is parameter.empty, parameter.default)
        if dataclasses.is_dataclass(value):
            yield from ((f"{place} > {f.name}", "an attribute") for f in dataclasses.fields(value))


def command_facts(name, command):
    place = f"command {name}"
    yield place, "there"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        spellings = [*each.opts, *each.secondary_opts]
        if each in arguments:
            spellings = [f"argument {arguments.index(each) + 1}"]
        for here in (f"{place} > {spelling}" for spelling in spellings):
            yield here, "a switch" if getattr(each, "is_flag", False) else "given a value"
            yield from [(here, "repeatable")] * (each.multiple or each.nargs == -1)
            yield from ((here, f"{choice}") for choice in each.type_descriptor.choices or ())
            yield from _presence(here, each.required, each.default)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(f"{name} {word}", subcommand)


def route_facts(document):
    shapes = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            place = f"route {path} {method.upper()}"
            yield from ((place, f"open to {r}") for r in operation.get("x-roles", ["anyone"]))
            for each in operation.get("parameters", ()):
                here = f"{place} > {each['in']} {each['name']}"
                yield here, REQUIRED if each["required"] else OPTIONAL
                yield from _schema_facts("input", here, each["schema"], shapes)
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for status, body in bodies.items():
                for media_type, content in body.get("content", {}).items():
                    side, here = "input" if status == "body" else "output", f"{place} > {status}"
                    yield here, media_type
                    yield from _schema_facts(side, here, content.get("schema", {}), shapes)


def model_facts(side, model):
    schema = model.model_json_schema(mode="validation" if side == "input" else "serialization")
    return _schema_facts(side, f"{side} {model.__name__}", schema, schema.get("$defs", {}))


def _schema_facts(side, place, schema, shapes):
    if not isinstance(schema, dict):
        return
    if name := schema.get("$ref", "").rpartition("/")[2]:
        yield place, name
        # Each is left out on the way down, as one may contain itself.
        rest = {other: shape for other, shape in shapes.items() if other != name}
        yield from _schema_facts(side, f"{side} {name}", shapes.get(name), rest)
    yield from [(place, schema.get("type"))] * ("type" in schema)
    yield from ((place, json.dumps(value)) for value in schema.get("enum", ()))
    yield from [(place, json.dumps(schema.get("const")))] * ("const" in schema)
    for member in schema.get("anyOf", schema.get("oneOf", ())):
        yield from _schema_facts(side, place, member, shapes)
    parts = {"each": schema.get("items", schema.get("additionalProperties"))}
    parts |= dict(enumerate(schema.get("prefixItems", ()))) | schema.get("properties", {})
    for part, inner in parts.items():
        yield from _schema_facts(side, f"{place} > {part}", inner, shapes)
    for field, inner in schema.get("properties", {}).items():
        here, required = f"{place} > {field}", field in schema.get("required", ())
        yield from (
            _presence(here, required, inner.get("default"))
            if side == "input"
            else [(here, "there")]
        )


def _record_facts():
    """A decision's statement has no model of its own, so this reads a real one."""
    samples = np.zeros(2000)
    recording, assessment = Recording.from_array(samples, 2000), qgate.assess(samples, 2000)
    with tempfile.TemporaryDirectory() as folder:
        record = Ledger(Path(folder, "state")).record_decision(
            recording, assessment, qgate.load_policy(), load_model(), subject="S", site="mitral"
        )
    statement = json.loads(b64decode(json.loads(record.envelope)["payload"]))
    yield from ((f"record {key}", statement[key]) for key in ("_type", "predicateType"))
    for key, value in statement["predicate"].items():
        yield f"record predicate > {key}", "there"
        if isinstance(value, dict) and key not in ("assessment", "policy"):
            yield from ((f"record predicate > {key} > {inner}", "there") for inner in value)


def _presence(place, required, default):
    yield place, REQUIRED if required else OPTIONAL
    if not required and isinstance(default, str | int | float):
        yield place, f"by default {default!r}"


def _owner(place):
    return place.rpartition(" > ")[0]


def read_snapshot():
    lines = (line.partition(": ") for line in SNAPSHOT.read_text("utf-8").splitlines())
    return {(place, fact) for place, _, known in lines for fact in known.split("; ")}


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m tests.project.surface", description=__doc__)
    parser.add_argument("--break", dest="breaking", action="store_true", help="accept breaks too")
    breaking, old, new = parser.parse_args(arguments).breaking, read_snapshot(), facts()
    if (broken := breaks(old, new)) and not breaking:
        print(*broken, "These would break users. Nothing was accepted.", sep="\n")
        return 1
    places = defaultdict(list)
    for place, fact in sorted(new):
        places[place].append(fact)
    SNAPSHOT.write_bytes("".join(f"{p}: {'; '.join(f)}\n" for p, f in places.items()).encode())
    print(f"{len(new - old)} facts added, {len(old - new)} removed. Commit {SNAPSHOT.name}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
