"""Starting, stopping and starting again."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from qgate.evidence.ledger import Ledger
from tests.evidence.clinic import entries, kinds, sql
from tests.service.calls import (
    STREAM,
    events,
    eventually,
    good,
    heart,
    logged,
    ok,
    push,
    raw,
    refusal,
    upload,
)
from validation.benchmarks.load_daemon import RunningDaemon

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@pytest.mark.requirement("SERV-001")
def test_with_no_configuration_it_says_how_to_get_in_and_that_works(state_dir, monkeypatch):
    monkeypatch.setenv("PATH", PATH)
    monkeypatch.setenv("no_proxy", "*")
    command = ["qgate", "serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while "curl" not in said and (line := process.stdout.readline()):
                said += line
            assert "listening on http://127.0.0.1:" in said
            script = "\n".join(re.findall(r"(?m)^  (.*)", said))
            assert '"role":"admin"' in subprocess.check_output(["sh", "-ec", script], text=True)
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
    expected = ["log_created", "self_test", "start", "token_created", "stop"]
    assert kinds(Ledger(state_dir).state) == expected


@pytest.mark.requirement("SERV-016")
def test_a_failed_self_test_refuses_service(tmp_path):
    daemon = RunningDaemon(tmp_path)
    Ledger(daemon.state.folder).record_event("start")
    sql(daemon.state, "DELETE FROM entries WHERE position = 1")
    with pytest.raises(RuntimeError, match=r"(?s)ended with 2:.*self-test"):
        daemon.start()


@pytest.mark.requirement("SERV-003", "SERV-006", "SERV-017")
def test_sigterm_finishes_or_abandons_takes_and_a_restart_carries_on(tmp_path):
    config = """
        limits = { stop_s = 100, idle_s = 100 }
        protocol = { sites = ["apex", "base"], take_s = 11, max_tries = 2 }
    """
    with RunningDaemon(tmp_path, config) as daemon, daemon.client() as api:
        examination = ok(api.post("examinations", json={"subject": "S", "covariates": {"bmi": 30}}))
        step = {"examination": examination["id"]}
        request = {"json": STREAM | step | {"site": "apex"}, "headers": {"Idempotency-Key": "k"}}
        short = ok(api.post("streams", **request))
        long = ok(api.post("streams", json=STREAM | {"subject": "long", "duration_s": 200}))
        ok(api.post("streams", json=STREAM | {"subject": "slow"}))

        daemon.process.terminate()
        eventually(lambda: not api.get("ready").is_success)
        assert (
            refusal(upload(api)) == refusal(api.post("streams", json=STREAM)) == (503, "stopping")
        )
        assert list(events(api, long))[-1]["state"] == "abandoned"
        decision = ok(push(api, short, raw(heart())))["decision"]
        assert logged(daemon, "slow") == []
        assert daemon.stop() == 0  # The second signal.
        for subject in ("long", "slow"):
            ((kind, details),) = logged(daemon, subject)
            assert (kind, details["cause"]) == ("take_abandoned", "stopping")
        assert kinds(daemon.state)[-1] == "stop"

        daemon.config_file.write_text('state = "state"')
        daemon.start()
        api.base_url = httpx.URL(f"{daemon.url}/v1")
        assert ok(api.post("streams", **request))["decision"] == decision
        resumed = ok(api.get(f"examinations/{examination['id']}"))
        assert (resumed["due"], resumed["covariates"]["bmi"]) == (
            {"site": "base", "attempt": 1},
            30,
        )
        ok(upload(api, good(), site="base", **step))
        assert ok(api.get(f"examinations/{examination['id']}"))["outcome"] == "complete"


@pytest.mark.requirement("SERV-018")
def test_a_protocol_may_end_a_good_take_early_and_the_whole_gate_still_decides(tmp_path):
    config = "protocol = { take_s = 40, end_early = true }\nlimits = { idle_s = 100 }"
    with RunningDaemon(tmp_path, config) as daemon, daemon.client() as api:
        take, data = ok(api.post("streams", json=STREAM)), raw(heart(40))
        updates, second_bytes = events(api, take), 4 * 2000
        for end_s in range(9, 40):
            ok(push(api, take, data[: end_s * second_bytes]))
            live = next(s["live"] for s in updates if s["live"] and s["live"]["elapsed_s"] == end_s)
            if live["may_end"]:
                break
        done = ok(api.get(f"takes/{take['id']}?wait=true"))
        assert (done["state"], done["elapsed_s"]) == ("done", end_s)
        assert end_s < 20
        (entry,) = entries(daemon.state, kind="decision")
        assert entry.predicate["recording"]["frames"] == 2000 * end_s
        assert done["decision"]["assessment"]["verdict"] == "pass"
        assert (
            ok(api.post(f"records/{done['decision']['record_id']}/replay"))["outcome"]
            == "identical"
        )


@pytest.mark.requirement("SERV-038")
def test_with_no_room_for_a_take_the_daemon_is_not_ready_and_starts_none(tmp_path):
    # The daemon is told that a megabyte is free. tests/evidence fills a real disk.
    (tmp_path / "sitecustomize.py").write_text(
        "import shutil, types\nshutil.disk_usage = lambda _: types.SimpleNamespace(free=2**20)"
    )
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    with RunningDaemon(tmp_path, env=env) as daemon, daemon.client() as api:
        for response in (api.get("ready"), api.post("streams", json=STREAM)):
            assert refusal(response) == (503, "disk_full")
        assert (
            'lead">The computer&#39;s disk is full' in api.get(f"{daemon.url}/console/record").text
        )
    assert "disk_low" in [line["event"] for line in daemon.journal()]
