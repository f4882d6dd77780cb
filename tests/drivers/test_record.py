"""Takes with no hardware behind them, and drivers that are not ours."""

import hashlib
import re
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from device_io.drivers import Stream, capture, capturing
from device_io.drivers.replay import replay
from device_io.errors import DeviceError
from device_io.profiles import built_in_profiles, load_profile
from device_io.recording import Recording
from qgate.cli.output import StatusLine
from tests.command import json_lines, logged, qgate, signed_statement


def origin_in(folder, result):
    statement = signed_statement(folder, json_lines(result)[0]["record_id"])
    return statement["predicate"]["recording"]["origin"]


def driver_that_reads(read):
    return SimpleNamespace(connect=contextmanager(lambda _profile: (yield Stream(read))))


@pytest.mark.requirement("DEV-005")
@pytest.mark.parametrize("device", built_in_profiles())
def test_any_profile_can_be_simulated_and_the_record_says_so(device, tmp_path):
    result = qgate(
        "record", "--device", device, "--simulate", "--seconds", 1, "--json", "--out", tmp_path
    )

    origin = origin_in(tmp_path, result)
    assert (origin["kind"], origin["profile"]["name"], origin["device"]) == (
        "simulated",
        device,
        None,
    )
    assert "Recording for 1 s" in result.stderr
    assert "this take was simulated" in result.stderr


@pytest.mark.requirement("DEV-005")
@pytest.mark.parametrize("device", built_in_profiles())
def test_any_profile_can_be_replayed_and_the_record_names_the_file(device, tmp_path):
    file = tmp_path / "take.wav"
    sensors = sum(channel.role == "pcg" for channel in load_profile(device).channels)
    soundfile.write(file, np.zeros((1000, sensors)), 10_000)
    result = qgate("record", "--device", device, "--replay", file, "--json", "--out", tmp_path)

    origin = origin_in(tmp_path, result)
    assert result.exit_code == 1
    assert origin["kind"] == "replayed"
    assert origin["file_sha256"] == [hashlib.sha256(file.read_bytes()).hexdigest()]


@pytest.mark.requirement("DEV-005")
def test_a_simulated_take_lasts_as_long_as_a_real_one(monkeypatch):
    shown_at_s = []
    monkeypatch.setattr(StatusLine, "show", lambda *_: shown_at_s.append(time.monotonic()))
    started_s = time.monotonic()
    qgate("record", "--device", "ring", "--simulate", "--seconds", 1, "--no-record")
    assert shown_at_s[-1] - started_s >= 0.9


@pytest.mark.requirement("DEV-005")
def test_a_replay_gives_every_sample_and_none_before_its_time():
    recording = Recording.from_array(np.arange(777), 2000)
    started, leads_s = time.monotonic(), []

    def note_lead(remaining_s):
        leads_s.append(recording.duration_s - remaining_s - (time.monotonic() - started))

    take = replay(recording, load_profile("audio"), on_progress=note_lead)

    np.testing.assert_array_equal(take.samples, recording.samples)
    assert max(leads_s) <= 0


@pytest.mark.requirement("DEV-003")
def test_a_take_that_the_operator_interrupts_is_logged(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(StatusLine, "show", interrupt)
    result = qgate("record", "--device", "audio", "--simulate", "--seconds", 1, "--site", "aortic")

    assert result.exit_code == 130
    assert [entry["details"]["site"] for entry in logged("take_abandoned")] == ["aortic"]
    assert logged("decision") == []


@pytest.mark.requirement("DEV-002")
def test_a_driver_that_hangs_crashes_or_misshapes_its_blocks_is_named(monkeypatch):
    monkeypatch.setattr(capturing, "STALL_S", 0.3)
    released = threading.Event()

    def fault(read):
        with pytest.raises(DeviceError) as caught:
            capture(load_profile("ring"), 1, driver=driver_that_reads(read))
        return caught.value.code

    assert fault(lambda: 1 / 0) == "driver_error"
    assert fault(lambda: np.zeros((10, 1))) == "driver_error"
    assert fault(released.wait) == "stalled"
    released.set()


@pytest.mark.requirement("DEV-008")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--device", "vest-72"], "only writes files"),
        (["--device", "patch"], "one of array-48, audio, patch-6"),
        (["--device", "ring", "--set", "adress=1"], "adress is not a known key"),
        (["--device", "ring", "--set", "address"], "expected KEY=VALUE"),
        (["--device", "ring", "--simulate", "--replay", "x"], "not both"),
    ],
)
def test_a_mistake_in_the_options_says_what_to_do(options, message):
    result = qgate("record", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.requirement("DEV-009")
def test_the_example_driver_in_the_manual_works(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/devices.md").read_text(encoding="utf-8")
    files = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", manual, re.DOTALL))
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    options = ("record", "--device", tmp_path / "acme.toml", "--seconds", 1)
    assert "there is no driver 'acme'" in qgate(*options).stderr

    # What pip would make of the example's pyproject.toml.
    entry_point = files["pyproject.toml"].replace('"', "").replace("project.entry-points.", "")
    (tmp_path / "acme-1.dist-info").mkdir()
    (tmp_path / "acme-1.dist-info/entry_points.txt").write_text(entry_point)
    (tmp_path / "acme-1.dist-info/METADATA").write_text("Name: acme\nVersion: 1\n")
    monkeypatch.syspath_prepend(tmp_path)

    origin = origin_in(tmp_path, qgate(*options, "--json", "--out", tmp_path))
    assert origin["device"]["instruments"][0]["product"] == "Acme One"
