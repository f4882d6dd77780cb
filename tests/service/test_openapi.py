import json

import jsonschema_rs
import pytest

from qgate.service.openapi.document import describe
from qgate.service.openapi.examples import EXAMPLES
from qgate.service.openapi.field_docstrings import models_by_name
from qgate.service.server.app import create_app
from tests.service.calls import events, ok

pytestmark = pytest.mark.requirement("SERV-050")


@pytest.fixture(scope="module")
def document():
    return describe(create_app(daemon=None))


def operations(document):
    return [each for methods in document["paths"].values() for each in methods.values()]


def check(document, schema, value):
    jsonschema_rs.validate(schema | {"components": document["components"]}, value)


def test_every_route_parameter_and_property_is_described(document):
    parts = {}
    for name, schema in document["components"]["schemas"].items():
        if properties := schema.get("properties"):
            parts |= {name: schema} | {f"{name}.{k}": v for k, v in properties.items()}
    for each in operations(document):
        name = each["operationId"]
        parts |= {name: each} | {f"{name}?{p['name']}": p for p in each.get("parameters", ())}
    assert [name for name, part in parts.items() if not part.get("description")] == []
    assert parts["Week.rate"]["description"] == "`passed` over `total`."  # It is inherited.
    assert ">>>" not in json.dumps(document)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_fits_its_schema_and_its_model(document, name):
    for example in document["components"]["schemas"][name]["examples"]:
        check(document, {"$ref": f"#/components/schemas/{name}"}, example)
        models_by_name()[name].model_validate_json(json.dumps(example))


def test_every_json_request_has_an_example(document):
    contents = (each.get("requestBody", {}).get("content", {}) for each in operations(document))
    bodies = [each["application/json"] for each in contents if "application/json" in each]
    assert {each["schema"]["$ref"].rpartition("/")[2] for each in bodies} < set(EXAMPLES)


def test_a_takes_events_fit_the_schema_that_is_served(api):
    document = ok(api.get("openapi.json"))
    answer = document["paths"]["/v1/takes/{take_id}/events"]["get"]["responses"]["200"]
    _, parsed = answer["content"]["text/event-stream"]["schema"]["anyOf"]
    schema = parsed["properties"]["data"]["contentSchema"]
    take = ok(api.post("takes", json=EXAMPLES["NewTake"][0] | {"duration_s": 1}))
    sent = list(events(api, take))
    for event in sent:
        check(document, schema, event)
    assert sent[-1]["state"] == "done"
    with pytest.raises(jsonschema_rs.ValidationError):
        check(document, schema, sent[-1] | {"state": "paused"})
