import hashlib
import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from prometheus_client.parser import text_string_to_metric_families

from qgate import assess
from qgate.evidence.verification.entry import verify_record
from tests.service.calls import STREAM, fresh, good, heart, logged, ok, poor, refusal, upload, wav


def as_json(assessment):
    return json.loads(assessment.model_dump_json())


@pytest.mark.requirement("SERV-002")
def test_a_file_gets_the_librarys_assessment_and_a_record_that_verifies(daemon, api):
    subject = f"Zoë <{fresh()}> & '%"
    response = upload(api, good(), subject=subject, site="mitral")
    decision = ok(response)
    assert response.status_code == 201
    assert decision["assessment"] == as_json(assess(*soundfile.read(io.BytesIO(good()))))
    assert decision["assessment"]["verdict"] == "pass"

    entry = verify_record(decision["envelope"].encode(), daemon.state.own_keys())
    assert (entry.id, entry.subject, entry.actor) == (decision["record_id"], subject, "admin")
    assert entry.predicate["assessment"] == decision["assessment"]
    assert entry.digests["file-1"] == hashlib.sha256(good()).hexdigest()
    assert ok(api.get(daemon.url + response.headers["location"])) == decision
    assert "Zo" not in str(daemon.journal())


@pytest.mark.requirement("SERV-002")
@pytest.mark.parametrize(
    ("encoding", "dtype", "scale"),
    [("s16le", "<i2", 2**15), ("s32le", "<i4", 2**31), ("f32le", "<f4", 1), ("f64le", "<f8", 1)],
)
def test_raw_samples_are_signed_as_they_were_sent(daemon, api, encoding, dtype, scale):
    sent = (np.hstack([heart(3), heart(3)[::-1]]) * scale).astype(dtype)
    query = {"rate_hz": 2000, "channel_count": 2, "encoding": encoding, "simulated": True}
    decision = ok(api.post("assessments/samples", params=query, content=sent.tobytes()))
    meant = sent.astype("<f8") / scale
    entry = verify_record(decision["envelope"].encode(), daemon.state.own_keys())
    assert entry.digests["samples"] == hashlib.sha256(meant.tobytes()).hexdigest()
    assert (decision["assessment"], decision["source"]) == (
        as_json(assess(meant, 2000)),
        "simulated",
    )


@pytest.mark.requirement("SERV-002")
@pytest.mark.parametrize("content", [b"", np.full(8000, np.nan, "<f4").tobytes(), b"\xff\x7f" * 8])
def test_samples_that_hold_nothing_are_a_fail(api, content):
    decision = ok(api.post("assessments/samples", params=STREAM, content=content))
    assert decision["assessment"]["verdict"] == "fail"


@pytest.mark.requirement("SERV-002")
def test_a_device_names_the_channels_and_options_reach_the_reader(api):
    table = "\n".join(f"{value},0" for value in heart(3)[:, 0]).encode()
    decision = ok(upload(api, table, device="own", channels="1", rate_hz=2000))
    assert [sensor["name"] for sensor in decision["assessment"]["sensors"]] == ["<b>bell</b>"]
    assert ok(upload(api, wav(np.tile(heart(3), 6)), device="patch-6"))["device"] == "patch-6"


@pytest.mark.requirement("SERV-008", "SERV-016")
@pytest.mark.parametrize(
    ("content", "query", "expected"),
    [
        (b"", {}, (422, "empty")),
        (bytes(range(256)) * 4, {}, (422, "unknown_format")),
        (None, {"device": "patch-6"}, (422, "channel_mismatch")),
        (None, {"device": "own.toml"}, (404, "no_device")),
        (None, {"policy": "murmur"}, (422, "invalid_request")),
        (None, {"model": "other"}, (422, "invalid_request")),
        (None, {"rate_hz": "nan"}, (422, "invalid_request")),
        (None, {"site": "a\nb"}, (422, "invalid_request")),
        (None, {"examination": "0" * 32}, (404, "no_examination")),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_bad_input_is_a_problem_and_logs_nothing(daemon, api, content, query, expected):
    subject = fresh()
    assert refusal(upload(api, content, subject=subject, **query)) == expected
    assert logged(daemon, subject) == []


@pytest.mark.requirement("SERV-008")
def test_common_mistakes_are_named(api):
    as_form = api.post("assessments", files={"file": poor()})
    assert refusal(as_form) == (415, "multipart")
    assert "--data-binary" in as_form.text
    cut = api.post("assessments/samples", params=STREAM, content=b"12345")
    assert refusal(cut) == (422, "partial_frame")
    assert refusal(api.get("nothing")) == (404, "no_route")
    assert refusal(api.delete("records")) == (405, "bad_method")
    json_type = {"Content-Type": "application/json"}
    for body in (b"{", b"\xff", b"[" * 60000, b'{"subject": "\\ud800"}', b'{"\\ud800": NaN}'):
        assert refusal(api.post("examinations", content=body, headers=json_type))[0] in (400, 422)


@pytest.mark.requirement("SERV-003")
def test_retries_under_one_key_get_one_record_even_when_they_race(daemon, api):
    key = fresh()
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda _: upload(api, key=key, subject=key), range(6)))
    answers.append(upload(api, key=key, subject=key))
    assert {(answer.status_code, answer.text) for answer in answers} == {(201, answers[0].text)}
    assert sum("idempotent-replayed" not in answer.headers for answer in answers) == 1
    assert logged(daemon, key) == [("decision", None)]


@pytest.mark.requirement("SERV-003")
def test_a_key_belongs_to_one_request_of_one_caller(daemon, api):
    key = fresh()
    assert refusal(upload(api, b"", key=key))[0] == 422
    first = ok(upload(api, key=key))
    assert refusal(upload(api, good(), key=key)) == (409, "idempotency_conflict")
    assert refusal(upload(api, key=key, subject="other")) == (409, "idempotency_conflict")
    ok(api.post("examinations", json={"subject": key}, headers={"Idempotency-Key": key * 2}))
    assert refusal(upload(api, b"", key=key * 2, subject=key)) == (409, "idempotency_conflict")
    with daemon.client("operator") as another:
        assert ok(upload(another, key=key))["record_id"] != first["record_id"]
    assert ok(upload(api))["record_id"] != first["record_id"]


@pytest.mark.requirement("SERV-009")
def test_metrics_count_each_decision_once_and_hold_no_callers_text(api):
    def fails():
        text = api.get("metrics").text
        assert key not in text
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        wanted = ("qgate_decisions_total", {"verdict": "fail", "source": "file"})
        return sum(sample.value for sample in samples if (sample.name, sample.labels) == wanted)

    key = fresh()
    before = fails()
    for _ in range(2):
        ok(upload(api, key=key, subject=key, site=key))
    api.get(f"records/{key}")
    assert fails() == before + 1


@pytest.mark.requirement("SERV-002", "SERV-009")
def test_no_verdict_leaves_while_the_log_cannot_be_written(daemon, api):
    (key_file,) = daemon.state.keyring.files()
    key_file.chmod(0o644)
    try:
        response = upload(api, good())
        assert refusal(response) == refusal(api.get("ready")) == (503, "key_exposed")
        assert "verdict" not in response.text
        ok(api.get("health"))
    finally:
        key_file.chmod(0o600)
    assert ok(api.get("ready"))["status"] == "ready"
