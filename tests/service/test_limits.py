"""A daemon whose limits are small enough to reach."""

import asyncio
import http.client
import json
import os
import signal
from contextlib import ExitStack, closing, contextmanager

import pytest

from device_io.errors import DeviceError
from qgate.service.config import Limits
from qgate.service.takes.samples import StreamFormat
from qgate.service.takes.sources import PushedSource
from tests.evidence.clinic import entries
from tests.service.calls import (
    STREAM,
    ending,
    eventually,
    fresh,
    logged,
    ok,
    refusal,
    upload,
)
from validation.benchmarks.load_daemon import PATIENCE_S, RunningDaemon

pytestmark = pytest.mark.requirement("SERV-014")

CONFIG = """
[limits]
upload_mb = 0.25
idle_s = 2
requests_per_s = 0.1
burst = 20
takes = 1
[sandbox]
queue = 2
"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with RunningDaemon(tmp_path_factory.mktemp("limited"), CONFIG) as running:
        yield running


@pytest.fixture
def api(daemon):
    """With a rate of its own."""
    with daemon.client(name=fresh()) as client:
        yield client


@contextmanager
def upload_without_a_body(api, size_bytes):
    connection = http.client.HTTPConnection(api.base_url.host, api.base_url.port, PATIENCE_S)
    with closing(connection):
        headers = {"Authorization": api.headers["Authorization"], "Content-Length": size_bytes}
        connection.request("POST", "/v1/assessments", headers=headers)
        yield lambda: json.load(connection.getresponse())["code"]


def test_too_large_is_refused_before_the_body_is_read(api):
    with upload_without_a_body(api, 2**40) as code:
        assert code() == "too_large"


def test_size_is_bounded_however_it_comes(api):
    chunked = (bytes(2**14) for _ in range(17))
    assert refusal(upload(api, chunked)) == (413, "too_large")
    assert refusal(api.post("examinations", json={"subject": "x" * 2**16})) == (413, "too_large")
    assert refusal(api.post("streams", json=STREAM | {"duration_s": 40})) == (413, "too_large")
    assert ok(upload(api))["kind"] == "decision"


def test_a_token_over_its_rate_is_told_how_long_to_wait_and_holds_up_no_other(daemon, api):
    answers = [api.get("ready") for _ in range(30)]
    assert all(answer.is_success for answer in answers[:20])
    refused = next(answer for answer in answers if not answer.is_success)
    assert refusal(refused) == (429, "rate_limited")
    assert 1 <= int(refused.headers["retry-after"]) <= 10
    with daemon.client(name=fresh()) as another:
        ok(another.get("ready"))


def test_a_full_queue_is_refused_and_stalled_senders_lose_their_place(daemon, api):
    subject = fresh()
    take = ok(api.post("streams", json=STREAM | {"subject": subject}))
    assert refusal(api.post("streams", json=STREAM)) == (429, "queue_full")
    with ExitStack() as stack:
        codes = [stack.enter_context(upload_without_a_body(api, 100)) for _ in range(3)]
        assert sorted(code() for code in codes) == ["queue_full", *["upload_stalled"] * 2]
    assert ending(api, take)["problem"]["code"] == "stalled"
    assert [kind for kind, _ in logged(daemon, subject)] == ["device_fault"]
    ok(upload(api))


def test_a_stream_that_trickles_does_not_hold_its_place_for_ever():
    async def trickle():
        source = PushedSource(StreamFormat(**STREAM), None, 0.05, Limits(upload_s=0.05))
        collecting = asyncio.create_task(source.collect())
        while not collecting.done():
            source.push(source.received_bytes, b"1")
            await asyncio.sleep(0.01)
        await collecting

    with pytest.raises(DeviceError, match="the stream took over"):
        asyncio.run(trickle())


def test_the_daemon_outlives_its_worker(daemon, api):
    (worker, *_) = daemon.workers()
    os.kill(worker, signal.SIGKILL)
    eventually(lambda: set(daemon.workers()) - {worker})
    assert ok(upload(api))["kind"] == "decision"


@pytest.mark.requirement("SERV-015")
def test_every_refusal_is_counted_in_the_log_by_the_stop(daemon):
    with daemon.client("operator", "counted") as operator:
        for _ in range(5):
            operator.get("records")
    assert daemon.stop() == 0
    events = entries(daemon.state, kind="access_refused")
    assert sum(event.predicate["details"]["callers"].get("counted", 0) for event in events) == 5
