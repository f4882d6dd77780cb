import os
import signal
import time
from pathlib import Path

import pytest

from qgate.service.sandbox import pool, process
from qgate.service.sandbox.process import WorkerError
from tests.sandbox.orders import HANG, order, outcome, said, wait_until

TRICKLE = """
import os, struct, time
os.write(0, struct.pack("<QQ", 10**6, 0))
while True:
    os.write(0, b" ")
    time.sleep(0.01)
"""


def occupy(workers):
    hung = order(workers, HANG)
    wait_until(hung.running)
    return hung


@pytest.mark.requirement("SANDBOX-002")
def test_a_real_worker_killed_at_work_costs_one_request(workers, take):
    (pid,) = workers.pids
    scratch = Path(f"/proc/{pid}/cwd").readlink()
    os.kill(pid, signal.SIGSTOP)
    first, second = workers.assess(take), workers.assess(take)
    wait_until(first.running)
    os.kill(pid, signal.SIGKILL)

    assert outcome(first) == "worker_died"
    assert second.result().verdict == "pass"
    assert workers.restarts == 1
    assert not scratch.exists()


@pytest.mark.requirement("SANDBOX-002")
@pytest.mark.parametrize("code", [HANG, TRICKLE], ids=["silent", "trickling"])
def test_a_worker_that_hangs_costs_one_request(rogues, code):
    workers = rogues(timeout_s=1.5)
    (pid,) = workers.pids
    first, second = order(workers, code), order(workers, "")
    assert (outcome(first), outcome(second)) == ("worker_timeout", "done")
    assert not Path(f"/proc/{pid}").exists()


@pytest.mark.requirement("SANDBOX-002")
def test_a_worker_that_dies_idle_costs_nothing(rogues):
    workers = rogues()
    os.kill(workers.pids[0], signal.SIGKILL)
    wait_until(lambda: workers.restarts)
    assert said(workers, "said = 'back'") == "back"


@pytest.mark.requirement("SANDBOX-002")
def test_while_no_worker_will_start_jobs_fail_promptly(rogues, monkeypatch):
    workers = rogues()
    sound = process.COMMAND
    monkeypatch.setattr(process, "COMMAND", (*sound[:-1], "cannot start"))
    assert outcome(order(workers, "import os; os._exit(1)")) == "worker_died"
    assert outcome(order(workers, "")) == "worker_unavailable"
    assert (workers.ready, workers.alive) == (False, True)

    monkeypatch.setattr(process, "COMMAND", sound)
    wait_until(lambda: workers.ready)
    assert outcome(order(workers, "")) == "done"


@pytest.mark.requirement("SANDBOX-002")
def test_a_failed_start_names_its_cause(rogues):
    with pytest.raises(WorkerError, match="no model"):
        rogues("cannot start")


@pytest.mark.requirement("SANDBOX-002", "SANDBOX-006")
def test_live_jobs_are_served_while_uploads_fill_the_queue(rogues, take, monkeypatch):
    monkeypatch.setattr(pool, "STANDBY_S", 0.2)
    workers = rogues(queue=2)
    uploads = [occupy(workers), order(workers, HANG), order(workers, HANG)]
    with pytest.raises(WorkerError) as caught:
        order(workers, "")
    assert caught.value.code == "queue_full"
    assert "2 recordings are waiting" in caught.value.message

    assert outcome(workers.look(take, None)) == "done"
    assert outcome(workers.assess(take, live=True)) == "done"
    assert not any(upload.done() for upload in uploads)
    wait_until(lambda: len(workers.pids) == 1)
    assert workers.restarts == 0

    (pid,) = workers.pids
    workers.close()
    assert {outcome(upload) for upload in uploads} == {"workers_stopped"}
    assert not Path(f"/proc/{pid}").exists()
    with pytest.raises(WorkerError, match="stopping"):
        order(workers, "")


@pytest.mark.requirement("SANDBOX-002")
def test_workers_share_the_queue_and_a_cancelled_job_gives_up_its_place(rogues):
    workers = rogues(workers=2, queue=1)
    occupy(workers)
    occupy(workers)
    assert order(workers, HANG).cancel()

    waiting = order(workers, "")
    os.kill(workers.pids[0], signal.SIGKILL)
    assert outcome(waiting) == "done"
    assert workers.restarts == 1


@pytest.mark.requirement("SANDBOX-002")
def test_a_worker_that_has_grown_is_replaced_when_idle(rogues, monkeypatch):
    monkeypatch.setattr(pool, "IDLE_S", 0)
    monkeypatch.setattr(pool, "_POLL_S", 0.01)
    workers = rogues()
    said(workers, "import sys; sys.kept = b'x' * 2**20")
    before = workers.pids
    time.sleep(0.1)
    assert workers.pids == before

    said(workers, "import sys; sys.kept = b'x' * 2**27")
    wait_until(lambda: workers.pids not in ([], before))
    assert workers.restarts == 0
