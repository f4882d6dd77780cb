import hashlib

import numpy as np
import pytest

from qgate.evidence.verification.entry import verify_record
from tests.evidence.clinic import entries
from tests.service.calls import (
    STREAM,
    ending,
    events,
    fresh,
    heart,
    logged,
    ok,
    push,
    raw,
    refusal,
)


def stream(api, **more):
    return ok(api.post("streams", json=STREAM | more))


def signed_samples(daemon, take):
    (entry,) = entries(daemon.state, id_prefix=take["decision"]["record_id"])
    return entry.digests["samples"]


def digest_of(samples):
    return hashlib.sha256(samples.astype("<f4").astype("<f8").tobytes()).hexdigest()


@pytest.mark.requirement("SERV-004")
def test_a_take_gives_provisional_updates_and_then_its_record(api):
    request = {"json": {"device": "patch-6", "duration_s": 3}, "headers": {"Idempotency-Key": "t"}}
    take = ok(api.post("takes", **request))
    assert ok(api.post("takes", **request))["id"] == take["id"]
    *during, last = events(api, take)

    assert all(status["decision"] is None for status in during)
    assert last["live"]["provisional"]
    assert [sensor["name"] for sensor in last["live"]["sensors"]] == list("123456")
    assert (last["state"], last["elapsed_s"]) == ("done", 3)
    assert (last["decision"]["source"], last["decision"]["device"]) == ("simulated", "patch-6")
    assert ok(api.get(f"records/{last['decision']['record_id']}")) == last["decision"]
    assert ok(api.post("takes", **request)) == last == ok(api.post(f"takes/{take['id']}/cancel"))


@pytest.mark.requirement("SERV-004")
def test_a_device_serves_one_take_at_a_time_and_a_cancel_frees_it_and_is_logged(daemon, api):
    subject = fresh()
    new = {"device": "patch-6", "duration_s": 60, "subject": subject}
    for wait_for in ("starting", "recording"):
        take = ok(api.post("takes", json=new))
        assert refusal(api.post("takes", json=new)) == (409, "device_busy")
        assert refusal(push(api, take, b"1234")) == (409, "not_a_stream")
        assert ok(api.get("devices"))[0]["take"] == take["id"]
        next(s for s in events(api, take) if s["state"] in (wait_for, "recording"))
        cancelled = ok(api.post(f"takes/{take['id']}/cancel"))
        assert (cancelled["state"], cancelled["decision"]) == ("abandoned", None)
    causes = [(kind, details["cause"]) for kind, details in logged(daemon, subject)]
    assert causes == [("take_abandoned", "cancelled")] * 2


@pytest.mark.requirement("SERV-004")
def test_a_device_fault_ends_the_take_with_no_verdict_and_is_logged(daemon, api):
    subject = fresh()
    take = ending(api, ok(api.post("takes", json={"device": "absent", "subject": subject})))
    assert (take["state"], take["problem"]["code"], take["decision"]) == (
        "failed",
        "not_found",
        None,
    )
    ((kind, details),) = logged(daemon, subject)
    assert (kind, details["fault"]) == ("device_fault", "not_found")
    assert "no-such-port" not in str(details)


@pytest.mark.requirement("SERV-004", "SERV-016")
@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ({"device": "vest-72"}, (404, "no_device")),
        ({"device": "own"}, (409, "no_driver")),
        ({"device": "absent", "settings": {"port": "x"}}, (422, "invalid_request")),
        ({"device": "patch-6", "end_early": True}, (422, "invalid_request")),
        ({"device": "patch-6", "duration_s": True}, (422, "invalid_request")),
    ],
)
def test_a_request_can_only_name_a_configured_device(api, new, expected):
    assert refusal(api.post("takes", json=new)) == expected


@pytest.mark.requirement("SERV-005")
def test_pieces_cut_anywhere_and_sent_twice_make_exactly_the_recording(daemon, api):
    data, take = raw(heart()), stream(api)
    for start in range(0, len(data), 20001):
        for offset in (start, max(start - 7, 0)):
            piece = data[offset : start + 20001]
            assert ok(push(api, take, piece, offset))["received_bytes"] == offset + len(piece)
    done = ok(api.post(f"takes/{take['id']}/finish"))
    assert signed_samples(daemon, done) == digest_of(heart())
    assert (done["decision"]["assessment"]["verdict"], done["decision"]["source"]) == (
        "pass",
        "live",
    )
    assert ok(api.post(f"takes/{take['id']}/finish")) == done == ok(push(api, take, data))


@pytest.mark.requirement("SERV-005")
def test_one_chunked_request_carries_a_stream_which_ends_at_its_length(daemon, api):
    data = raw(heart())
    pieces = (data[start : start + 999] for start in range(0, len(data), 999))
    done = ok(push(api, stream(api, duration_s=2), pieces))
    assert signed_samples(daemon, done) == digest_of(heart()[:4000])


@pytest.mark.requirement("SERV-032")
def test_a_stream_carries_its_hardware_its_positions_and_24_bit_samples(daemon, api):
    instrument = {"product": "Patch", "serial": "SN-7", "firmware": "2.1"}
    described = {"instrument": instrument, "processing": {"noise_suppression": True}}
    form = STREAM | {"encoding": "s24le", "channel_count": 2}
    counts = np.array([[-(2**23), 2**23 - 1], [-1, 1], [0, 0x123456]])
    data = b"".join(int(n).to_bytes(3, "little", signed=True) for n in counts.flat)
    take = ok(api.post("streams", json=form | described | {"positions_mm": [[10, -20.5], None]}))
    ok(push(api, take, data))
    done = ok(api.post(f"takes/{take['id']}/finish"))

    assert signed_samples(daemon, done) == digest_of(counts / 2**23)
    signed = verify_record(done["decision"]["envelope"].encode(), daemon.state.own_keys()).predicate
    assert signed["recording"]["origin"]["device"]["instruments"][0].items() > instrument.items()
    assert [each["position_mm"] for each in signed["recording"]["channels"]] == [[10, -20.5], None]
    assert list(signed["processing"].values()) == [None, None, True]
    too_few = api.post("streams", json=form | {"positions_mm": [[0, 0]]})
    assert refusal(too_few) == (422, "channel_mismatch")


@pytest.mark.requirement("SERV-005")
def test_a_stream_is_never_spliced(daemon, api):
    data, take = raw(heart()), stream(api)
    ok(push(api, take, data[:1001]))
    assert refusal(push(api, take, data[2000:3000], 2000)) == (409, "stream_gap")
    assert refusal(push(api, take, data[2000:4000], 0)) == (409, "stream_conflict")
    assert refusal(api.post(f"takes/{take['id']}/finish")) == (422, "partial_frame")
    with daemon.client("operator") as another:
        assert refusal(push(another, take, data[1001:], 1001)) == (403, "forbidden")
    assert ok(api.post(f"takes/{take['id']}/cancel"))["received_bytes"] == 1001
    assert refusal(push(api, take, data[1001:], 1001)) == (409, "take_ended")


@pytest.mark.requirement("SERV-005")
def test_a_stream_that_ends_with_no_samples_is_a_fail(api):
    done = ok(api.post(f"takes/{stream(api)['id']}/finish"))
    assert done["decision"]["assessment"]["verdict"] == "fail"
