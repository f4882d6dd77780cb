import re
from pathlib import Path

import pytest

from device_io.errors import InputError
from qgate.service.config import Config, load_config
from qgate.service.devices import Device, Devices
from tests.command import qgate

pytestmark = pytest.mark.requirement("SERV-001")

MANUAL = (Path(__file__).parents[2] / "docs" / "daemon.md").read_text()
PATCH = '[[devices]]\nprofile = "patch-6"\n'


def loaded(folder, text, **encoding):
    (folder / "qgate.toml").write_text(text, **encoding)
    config = load_config(folder / "qgate.toml")
    return config, Devices(map(Device.configured, config.devices))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('listen.host = "192.0.2.1"', r"not a loopback address, so it needs \[listen.tls\]"),
        ('listen.host = "localhost.invalid"', "not a loopback address"),
        ('listen = { socket = "s", port = 1 }', "not both"),
        ('listen.names = ["https://clinic.invalid"]', r"listen\.names"),
        ('listen.names = ["clinic.invalid:8470"]', r"listen\.names"),
        ("listen.prot = 1", r"listen\.prot is not a known key"),
        ('limits.upload_mb = "64"', r"limits\.upload_mb"),
        ("limits.idle_s = inf", r"limits\.idle_s"),
        ('protocol.sites = ["mitral", "mitral"]', "named twice"),
        ("protocol.sites = []", r"protocol\.sites"),
        ("protocol.max_tries = 0", r"protocol\.max_tries"),
        ('[[devices]]\nprofile = "patch6"', "there is no device 'patch6'"),
        (PATCH + "simulate.noises = { rain = 1 }", "No noise is called 'rain'"),
        (PATCH + 'simulate.dead = ["9"]', "no sensor '9'"),
        (PATCH + "settings.rangev = 5", "rangev is not a known key"),
        ((PATCH + "simulate = {}\n") * 2, "Two devices are called 'patch-6'"),
    ],
)
def test_a_mistake_is_named_before_the_start(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        loaded(tmp_path, text)


def test_the_command_says_so_in_a_line(tmp_path, state_dir):
    (tmp_path / "qgate.toml").write_text('policy = "lenient"')
    result = qgate("serve", "--config", tmp_path / "qgate.toml")
    assert result.exit_code == 2
    assert "No policy is called 'lenient'" in result.stderr
    assert not state_dir.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_beside_the_file_however_it_was_saved(tmp_path, encoding):
    text = 'state = "état"\npolicy = "ours.toml"\nlisten.socket = "/run/q.sock"\n'
    config, _ = loaded(tmp_path, text, encoding=encoding, newline="\r\n")
    assert (config.state, config.policy) == (tmp_path / "état", str(tmp_path / "ours.toml"))
    assert config.listen.socket == Path("/run/q.sock")
    assert load_config(tmp_path / "qgate.toml", state=Path("other")).state == Path("other")


def test_the_manual_shows_every_default_and_its_other_examples_load(tmp_path):
    defaults, *examples = re.findall(r"(?s)```toml\n(.*?)```", MANUAL)
    config, _ = loaded(tmp_path, defaults)
    assert config.model_dump() == Config().model_dump()
    for table in (config.limits, config.sandbox, config.protocol):
        assert table.model_fields_set == set(type(table).model_fields)
    for example in examples:
        assert loaded(tmp_path, example)[0].model_dump() != Config().model_dump()


@pytest.mark.requirement("SERV-005")
@pytest.mark.parametrize(
    ("limits", "pause_s"), [("", 120), ("idle_s = 3", 3), ("idle_s = 3, pause_s = 9", 9)]
)
def test_a_stream_may_pause_for_two_minutes_unless_a_setting_says_otherwise(
    tmp_path, limits, pause_s
):
    assert loaded(tmp_path, f"limits = {{ {limits} }}")[0].limits.pause_s == pause_s
