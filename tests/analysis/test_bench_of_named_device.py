import numpy as np
import pytest
import soundfile

from device_io.recording import Recording
from qgate.evidence.benches import latest_bench
from qgate.evidence.view import view_log
from qgate.service.config import load_config
from qgate.service.devices import Device
from tests.command import json_lines, qgate

pytestmark = pytest.mark.requirement("ANA-015")

CONFIG = """
state = "clinic"
devices = [
    { profile = "serial-stethoscope", name = "room-1" },
    { profile = "serial-stethoscope", name = "room-2" },
]
"""
NOISE = np.random.default_rng(0).standard_normal(10_000) / 8000


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "qgate.toml").write_text(CONFIG)
    soundfile.write(tmp_path / "quiet.wav", NOISE, 2000, "DOUBLE")
    options = "--config", tmp_path / "qgate.toml", "--quiet", tmp_path / "quiet.wav", "--json"
    return lambda device: qgate("devices", "bench", "--device", device, *options)


def test_a_device_that_the_daemon_names_is_benched_by_that_name_into_its_log(bench, tmp_path):
    (result,) = json_lines(bench("room-1"))

    config = load_config(tmp_path / "qgate.toml")
    profiles = [Device.configured(each).profile for each in config.devices]
    takes = [profile.apply(Recording.from_array(NOISE, 2000)) for profile in profiles]
    with view_log(config.state_folder) as log:
        first, second = (latest_bench(log, take.origin) for take in takes)
    assert (first["record_id"], second) == (result["record_id"], None)


def test_a_name_that_the_daemon_does_not_use_is_refused(bench):
    result = bench("serial-stethoscope")
    assert result.exit_code == 2
    assert "room-1, room-2" in result.stderr
