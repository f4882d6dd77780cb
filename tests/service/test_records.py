import base64
import hashlib
import io
from contextlib import contextmanager

import pytest
import soundfile

from qgate.evidence.erasure import erase
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.keys import parse_public_keys
from qgate.evidence.formats.merkle import verify_inclusion
from qgate.evidence.verification.entry import verify_record
from tests.evidence.clinic import entries, sql
from tests.service.calls import fresh, good, ok, refusal, upload

pytestmark = pytest.mark.requirement("SERV-007")


@pytest.fixture(scope="module")
def made(daemon):
    """One subject's decisions: two fails, a pass at another site, and a fail on a device."""
    with daemon.client() as api:
        labels = {"subject": fresh(), "site": "aortic"}
        return [
            ok(upload(api, **labels)),
            ok(upload(api, **labels)),
            ok(upload(api, good(), **labels | {"site": "mitral"})),
            ok(upload(api, **labels, device="own")),
        ]


def search(api, made, **query):
    return ok(api.get("records", params={"subject": made[0]["subject"], **query}))


def numbers(page, made):
    ids = [decision["record_id"] for decision in made]
    return [ids.index(record["record_id"]) for record in page["records"]]


def test_each_filter_narrows_the_search(api, made):
    for query, expected in [
        ({}, [3, 2, 1, 0]),
        ({"site": "mitral"}, [2]),
        ({"verdict": "fail"}, [3, 1, 0]),
        ({"reason": made[0]["assessment"]["reasons"][0]}, [3, 1, 0]),
        ({"device": "own"}, [3]),
        ({"actor": "operator"}, []),
        ({"since": made[1]["time"], "until": made[3]["time"]}, [2, 1]),
        ({"since": "0001-01-01", "until": made[3]["time"][:10]}, [3, 2, 1, 0]),
        ({"since": "9999-12-31", "until": "9999-12-31"}, []),
        ({"site": "' OR 1 --"}, []),
        ({"kind": "start"}, []),
    ]:
        assert numbers(search(api, made, **query), made) == expected, query
    assert refusal(api.get("records", params={"since": "today"})) == (422, "bad_time")
    assert refusal(api.get("records", params={"verdcit": "pass"})) == (422, "invalid_request")


def test_pages_do_not_shift_when_a_record_is_added(api):
    subject = fresh()
    made = [ok(upload(api, subject=subject)) for _ in range(4)]
    first = search(api, made, limit=2)
    ok(upload(api, subject=subject))
    second = search(api, made, limit=2, cursor=first["next_cursor"])
    assert (numbers(first, made), numbers(second, made)) == ([3, 2], [1, 0])
    assert second["next_cursor"] is None


def test_the_feed_gives_every_decision_once_and_in_order(daemon, api, made):
    collected, cursor = [], {}
    while (page := ok(api.get("feed", params={"limit": 3, **cursor})))["decisions"]:
        collected += [decision["record_id"] for decision in page["decisions"]]
        cursor = {"cursor": page["next_cursor"]}
    voids = [each.amends for each in entries(daemon.state, kind="void")]
    decisions = entries(daemon.state, kind="decision")
    assert collected == [
        each.id for each in decisions if (each.examination or each.id) not in voids
    ]
    assert page["next_cursor"] == collected[-1]
    later = ok(upload(api))
    assert ok(api.get("feed", params=cursor))["decisions"] == [later]
    assert refusal(api.get("feed", params={"cursor": "0" * 32})) == (409, "unknown_cursor")


def test_the_envelope_proof_and_audio_check_out_against_the_served_key(api, made):
    path = f"records/{made[2]['record_id']}"
    (key,) = parse_public_keys(ok(api.get("keys"))[-1]["pem"])
    envelope = api.get(f"{path}/envelope").content
    entry = verify_record(envelope, [key])

    proof = ok(api.get(f"{path}/proof"))
    head = Checkpoint.parse(proof["checkpoint"])
    head.require_signer(key)
    leaf, nodes = hashlib.sha256(b"\0" + envelope).digest(), map(bytes.fromhex, proof["proof"])
    assert verify_inclusion(leaf, proof["index"], list(nodes), head.size, head.root)
    Checkpoint.parse(api.get("checkpoint").text).require_signer(key)

    audio = api.get(f"{path}/audio").content
    assert hashlib.sha256(audio).hexdigest() == entry.digests["audio"]
    start_s, end_s = made[2]["assessment"]["window_s"]
    assert soundfile.info(io.BytesIO(audio)).duration == pytest.approx(end_s - start_s, abs=1e-3)
    assert refusal(api.get(f"records/{made[0]['record_id']}/audio")) == (404, "no_attachment")


def test_events_and_the_logs_status_can_be_read(daemon, api, made):
    (start,) = ok(api.get("records", params={"kind": "start"}))["records"]
    event = ok(api.get(f"records/{start['record_id'][:10]}"))
    assert event["details"]["model_sha256"] == ok(api.get("status"))["model"]["sha256"]
    status = ok(api.get("log"))
    assert status["kinds"]["decision"] == len(entries(daemon.state, kind="decision"))
    assert status["size"] == sum(status["kinds"].values())


def test_a_decision_is_replayed_reported_and_counted(api, made):
    path = f"records/{made[2]['record_id']}"
    assert ok(api.post(f"{path}/replay"))["outcome"] == "identical"
    page = api.get(f"{path}/report")
    assert made[2]["record_id"] in page.text
    assert "style-src 'sha256-" in page.headers["content-security-policy"]
    bundle = api.get(f"{path}/fhir")
    assert bundle.headers["content-type"] == "application/fhir+json"
    assert made[2]["record_id"] in bundle.text

    period = {"since": made[0]["time"], "until": made[3]["time"]}
    assert ok(api.get("statistics", params=period))["sources"][0]["decisions"] == 3
    assert "mitral" in api.get("statistics.csv", params=period).text


def test_erased_audio_is_gone_and_its_record_stays(daemon, api):
    decision = ok(upload(api, good(), subject=fresh()))
    assert erase(daemon.state, "test", decision["subject"], None).overwritten
    path = f"records/{decision['record_id']}"
    assert (
        refusal(api.get(f"{path}/audio")) == refusal(api.post(f"{path}/replay")) == (410, "erased")
    )
    assert ok(api.get(path)) == decision


@contextmanager
def forged_as_a_pass(daemon, decision):
    envelope = decision["envelope"].encode()
    payload = envelope.split(b'"')[3]
    forged = base64.b64decode(payload).replace(b'"verdict":"fail"', b'"verdict":"pass"')
    update = f"UPDATE entries SET envelope = ? WHERE position = {decision['index']}"
    sql(daemon.state, update, envelope.replace(payload, base64.b64encode(forged)))
    try:
        yield
    finally:
        sql(daemon.state, update, envelope)


def test_an_altered_record_is_reported_and_never_shown(api, daemon, made):
    with forged_as_a_pass(daemon, made[1]):
        page = search(api, made)
        assert numbers(page, made) == [3, 2, 0]
        assert [each["index"] for each in page["unverified"]] == [made[1]["index"]]
        assert refusal(api.get(f"records/{made[1]['record_id']}")) == (500, "not_verified")
        assert (
            ok(api.get(f"feed?cursor={made[0]['record_id']}"))["unverified"] == page["unverified"]
        )
        assert ok(api.post("log/verify"))["fault"]["index"] == made[1]["index"]
    assert ok(api.post("log/verify"))["verified"]
