"""What waits for a worker that is held up."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from qgate.evidence.key_rotation import key_terms, mark_compromised
from tests.service.calls import eventually, fresh, ok, refusal, upload
from validation.benchmarks.load_daemon import RunningDaemon

QUEUE, UPLOAD_MB = 6, 8
SILENCE = {"rate_hz": 48_000, "channel_count": 1, "encoding": "s16le"}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backlog")
    with RunningDaemon(folder, f"[sandbox]\nqueue = {QUEUE}") as running:
        yield running


@contextmanager
def full_queue(daemon, api, body):
    (worker,) = daemon.workers()
    os.kill(worker, signal.SIGSTOP)
    with ThreadPoolExecutor(QUEUE) as senders:
        try:
            sent = [
                senders.submit(api.post, "assessments/samples", params=SILENCE, content=body)
                for _ in range(QUEUE)
            ]
            eventually(lambda: f"qgate_jobs {QUEUE}" in api.get("metrics").text)
            yield
        finally:
            os.kill(worker, signal.SIGCONT)
    assert {ok(each.result())["assessment"]["verdict"] for each in sent} == {"fail"}


@pytest.mark.requirement("SERV-014")
def test_samples_wait_as_they_were_sent_and_not_four_times_as_large(daemon, api):
    def grown_mb():
        ok(api.get("ready"))  # The daemon has got past whatever it was doing.
        return daemon.resident_mb()[0] - before_mb

    before_mb = daemon.resident_mb()[0]
    with full_queue(daemon, api, bytes(UPLOAD_MB * 10**6)):
        eventually(lambda: grown_mb() > 0.9 * QUEUE * UPLOAD_MB)
        assert max(grown_mb() for _ in range(10)) < 3.5 * QUEUE * UPLOAD_MB


@pytest.mark.requirement("SERV-014")
def test_whatever_reads_samples_takes_a_place_in_the_queue(daemon, api):
    record = ok(upload(api))["record_id"]
    examination = ok(api.post("examinations", json={"subject": fresh()}))["id"]
    paths = [
        *(f"records/{record}/{part}" for part in ("report", "fhir")),
        *(f"examinations/{examination}/{part}" for part in ("report", "fhir")),
        f"{daemon.url}/console/decisions/{record}",
        f"{daemon.url}/console/examinations/{examination}",
    ]
    with full_queue(daemon, api, bytes(100)):
        assert [api.get(path).status_code for path in paths] == [429] * len(paths)
        assert refusal(api.post(f"records/{record}/replay")) == (429, "queue_full")
    assert [api.get(path).status_code for path in paths] == [200] * len(paths)


@pytest.mark.requirement("SERV-007")
def test_the_figures_outlive_a_compromised_key_and_leave_its_takes_out(daemon, api):
    first_distrusted = ok(upload(api))["index"]
    (before,) = ok(api.get("statistics"))["sources"]
    mark_compromised(daemon.state, "test", key_terms(daemon.state)[-1].key.id, first_distrusted)

    (after,) = ok(api.get("statistics"))["sources"]
    assert (after["decisions"], after["distrusted"]) == (before["decisions"] - 1, 1)
    assert ok(api.post("log/verify"))["fault"]["code"] == "compromised_key"
