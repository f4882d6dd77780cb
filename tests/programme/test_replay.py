import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest
from distributed import Client, LocalCluster

from device_io.origin import Origin
from device_io.simulator import Scene, simulate
from qgate import load_policy
from qgate.programme import replay
from qgate.reports.programme import Filter
from tests.evidence.clinic import judged, sign, sql
from tests.programme.clinics import Programme, run
from tests.reports.reading import Page

pytestmark = pytest.mark.requirement("PROG-007")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Each clinic has a clear take logged as a fail, and short ones logged as passes."""
    programme = Programme(tmp_path_factory.mktemp("replay"))
    clear = replace(simulate(Scene(duration_s=10, background=0.01)).recording, origin=Origin())
    noise = replace(clear, samples=clear.samples[:4000] * 0)
    good, bad = judged(clear), judged(noise)
    assert (good[1].verdict, bad[1].verdict) == ("pass", "fail")
    too_short = replace(clear, samples=clear.samples[: round(clear.rate_hz)])
    for name, sex in (("North", "female"), ("South", "male")):
        ledger = programme.clinic(name)
        short = good[1].model_copy(update={"window_s": (0.0, 0.5)})
        for decided in (
            good,
            bad,
            bad,
            (clear, bad[1], *good[2:]),
            *[(too_short, short, *good[2:])] * (1 + (name == "South")),
        ):
            sign(ledger, *decided, site="mitral", covariates={"sex": sex, "bmi": 31})
        ledger.void(sign(ledger, *good).id, "practice")
        sign(ledger, *good, subject="P-erased")
        run("log", "erase", "--subject", "P-erased", "--yes", "--state", ledger.state.folder)
        programme.sync(ledger)
    assert programme.check() == {}
    return programme


@pytest.fixture
def programme(made, tmp_path):
    return Programme(shutil.copytree(made.folder, tmp_path / "copy"))


@pytest.fixture(scope="module")
def expected(made, tmp_path_factory):
    copy = Programme(shutil.copytree(made.folder, tmp_path_factory.mktemp("plain") / "copy"))
    return json.loads(copy.run("replay", "--workers", 0, "--json").stdout)


def changes(report, by):
    rows = (each for each in report["counts"] if each["by"] == by)
    return {e["group"]: (e["takes"], e["would_fail"], e["would_pass"]) for e in rows}


def test_changes_are_counted_by_each_grouping(expected):
    assert changes(expected, "clinic") == {"North": (5, 1, 1), "South": (6, 2, 1)}
    assert changes(expected, "sex") == {"female": (5, 1, 1), "male": (6, 2, 1)}
    for by, group in (("site", "mitral"), ("bmi_group", "over 30"), ("device", "unnamed 1-sensor")):
        assert changes(expected, by) == {group: (11, 3, 2)}
    assert (len(expected["changes"]), expected["left_out"]) == (5, {"erased": 2, "voided": 2})


def test_one_clinics_folder_gives_the_same_with_no_dask(programme, expected, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    arguments = ("programme", "replay", "--state", programme.folder / "North")
    result = run(*arguments, "--model", expected["model"], "--policy", expected["policy"], "--json")
    assert json.loads(result.stdout)["changes"] == expected["changes"][:2]
    assert "decided 5 of 5 takes" in result.stderr
    assert "2 of 5 verdicts would change" in run(*arguments).stdout
    run(*arguments, "--out", page := programme.folder / "changes.html")
    players = Page(page.read_text("utf-8")).find("audio")
    assert [each["src"][:26] for each in players] == ["data:audio/wav;base64,UklG"] * 2


def test_another_policy_is_not_answered_from_the_journal(programme, tmp_path):
    logs, policy, here = {"North": programme.copy("North")}, load_policy(), replay.in_this_process
    strict = policy.model_copy(update={"snr": policy.snr.model_copy(update={"pass_db": 99.0})})
    would_pass = [
        replay.replay_upgrade(logs, replay.Upgrade(None, each), tmp_path, Filter(), here)
        .counts[0]
        .would_pass
        for each in (policy, strict)
    ]
    assert would_pass == [1, 0]


def test_a_run_that_was_stopped_goes_on_from_there(programme, expected, monkeypatch):
    def stopped(batches):
        yield replay.decide_batch(next(batches))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(replay, "in_this_process", stopped)
        programme.run("replay", "--workers", 0, code=130)
    result = programme.run("replay", "--workers", 0, "--json")
    assert ("decided 6 of 6" in result.stderr, json.loads(result.stdout)) == (True, expected)


def test_a_take_that_cannot_be_read_is_reported_and_stops_no_other(programme):
    sql(programme.copy("North"), "DELETE FROM blobs WHERE length(packed) > 1000")
    report = json.loads(programme.run("replay", "--workers", 0, "--json", code=1).stdout)
    assert changes(report, "clinic")["South"] == (6, 2, 1)
    assert len(report["faults"]) == report["left_out"]["undecided"] > 0


def test_a_worker_with_other_software_is_refused(programme):
    batch = replay.Batch(replay.Upgrade(None, load_policy()), "another", programme.folder, ())
    with pytest.raises(ValueError, match="Install the same"):
        replay.decide_batch(batch)


def test_local_processes_give_the_same_and_listen_on_loopback_only(
    programme, expected, monkeypatch
):
    addresses = set()

    def note_listeners(*_):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            listening = (c for c in process.net_connections() if c.status == psutil.CONN_LISTEN)
            addresses.update(each.laddr.ip for each in listening)

    monkeypatch.setattr("qgate.cli.output.StatusLine.show", note_listeners)
    assert json.loads(programme.run("replay", "--workers", 1, "--json").stdout) == expected
    assert addresses == {"127.0.0.1"}


KILLED_MIDWAY = """
import os, signal
from qgate.programme import replay
decided, assess = [], replay.assess_recording
def assess_then_die(*given):
    if decided:
        os.kill(os.getpid(), signal.SIGKILL)
    decided.append(1)
    return assess(*given)
replay.assess_recording = assess_then_die
"""


def test_a_cluster_gives_the_same_though_a_worker_is_killed(programme, expected):
    local = {"host": "127.0.0.1", "dashboard_address": None}
    options = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **local, **options) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=1"]
        (script := programme.folder / "killed_midway.py").write_text(KILLED_MIDWAY)
        doomed, survivor = (
            subprocess.Popen(command + more) for more in ([f"--preload={script}"], [])
        )
        try:
            client.wait_for_workers(2, timeout=300)
            arguments = ("--scheduler", cluster.scheduler_address, "--store", programme.store)
            result = programme.run("replay", *arguments, "--json")
            assert (doomed.wait(300), survivor.poll()) == (-signal.SIGKILL, None)
        finally:
            for each in (doomed, survivor):
                each.kill()
                each.wait()
    assert json.loads(result.stdout) == expected
