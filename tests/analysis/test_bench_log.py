import hashlib
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from device_io import drivers
from device_io.origin import DeviceIdentity, Instrument, Origin
from device_io.profiles import load_profile
from qgate.cli.main import app
from qgate.evidence.benches import latest_bench
from qgate.evidence.storage.state import State
from qgate.evidence.view import view_log, view_of
from tests.command import json_lines, logged, qgate
from validation.studies.analysis.bench import takes

pytestmark = pytest.mark.requirement("ANA-015")

DEVICE = "serial-stethoscope"
STAMP = load_profile(DEVICE).stamp
NOISE = np.random.default_rng(0).standard_normal(10_000) / 8


@pytest.fixture
def bench(tmp_path):
    def run(driven_gain, device=DEVICE):
        for step, gain in (("quiet", 0.001), ("driven", driven_gain)):
            soundfile.write(tmp_path / f"{step}.wav", gain * NOISE, 2000, "DOUBLE")
        files = "--quiet", tmp_path / "quiet.wav", "--driven", tmp_path / "driven.wav"
        return qgate("devices", "bench", "--device", device, *files, "--json")

    return run


def named_by_a_decision(tmp_path):
    soundfile.write(tmp_path / "take.wav", NOISE, 2000)
    qgate("check", tmp_path / "take.wav", "--device", DEVICE)
    return logged("decision")[-1]["bench"]


def named_for(state_dir, **origin):
    with view_log(State(state_dir)) as log:
        return latest_bench(log, Origin(profile=STAMP, **origin))


def unit(serial):
    return DeviceIdentity(driver="serial", instruments=(Instrument(product="x", serial=serial),))


def test_a_decision_names_its_own_devices_latest_bench(bench, tmp_path, state_dir):
    assert named_by_a_decision(tmp_path) is None
    good, weak, other = bench(1), bench(0.002), bench(1, device="audio")
    assert (good.exit_code, weak.exit_code, other.exit_code) == (0, 1, 0)

    named, record_id = named_by_a_decision(tmp_path), json_lines(weak)[0]["record_id"]
    assert (named["record_id"], named["verdict"]) == (record_id, "fail")
    assert qgate("log", "verify").exit_code == 0
    with view_log(State(state_dir)) as log:
        entry = log.find(record_id).entry
    assert entry.predicate["details"]["sensors"][0]["failures"] == ["weak"]
    assert entry.digests["quiet"] == hashlib.sha256((0.001 * NOISE).tobytes()).hexdigest()


def test_a_simulated_bench_vouches_for_no_real_device(state_dir):
    result = qgate("devices", "bench", "--device", DEVICE, "--simulate")
    assert (result.stdout[:4], "simulated" in result.stderr) == ("PASS", True)
    assert named_for(state_dir, kind="simulated")["record_id"] in result.stdout
    assert named_for(state_dir, kind="live") is None


def test_a_live_bench_asks_for_each_take_and_speaks_for_that_unit_alone(monkeypatch, state_dir):
    made = iter(takes(load_profile(DEVICE), {}, {}).values())
    origin = Origin(kind="live", device=unit("A"))
    monkeypatch.setattr(drivers, "capture", lambda *_, **__: replace(next(made), origin=origin))
    result = CliRunner().invoke(app, ["devices", "bench", "--device", DEVICE, "--live"], "\n\n")
    assert (result.exit_code, result.stderr.count("press Enter")) == (0, 2)
    assert named_for(state_dir, device=unit("A")) == named_for(state_dir) is not None
    assert named_for(state_dir, device=unit("B")) is None


def test_finding_it_takes_no_longer_in_a_long_log(bench, state_dir, tmp_path):
    record_id = json_lines(bench(1))[0]["record_id"]
    shutil.copy(State(state_dir).log_file, copy := tmp_path / "copy.sqlite")
    with closing(sqlite3.connect(copy)) as database:
        database.executemany(
            "INSERT INTO entries (id, kind, time, actor, device, envelope) "
            "VALUES ('', 'decision', '', '', ?, '')",
            [(DEVICE,)] * 20_000,
        )
        steps = []
        database.set_progress_handler(lambda: steps.append(1), 1)
        assert latest_bench(view_of(database), Origin(profile=STAMP))["record_id"] == record_id
    assert 0 < len(steps) < 200


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["bench", "--device", DEVICE], "give a take"),
        (["bench", "--device", DEVICE, "--live", "--simulate"], "only one"),
        (["bench", "--device", DEVICE, "--quiet", "absent.wav"], "absent.wav"),
        (["--json", "bench", "--device", DEVICE], "after bench"),
    ],
)
def test_a_mistaken_command_says_why(arguments, complaint):
    result = qgate("devices", *arguments)
    assert (result.exit_code, complaint in result.stderr) == (2, True)
