"""One real daemon, which the tests share unless they need to stop it or to set it up otherwise."""

import pytest

from validation.benchmarks.load_daemon import RunningDaemon

CONFIG = """
[limits]
requests_per_s = 10000
idle_s = 60
takes = 256

[[devices]]
profile = "patch-6"
simulate = {{ source_mm = [30, 0] }}

[[devices]]
profile = "serial-stethoscope"
name = "absent"
settings = {{ port = "{folder}/no-such-port" }}

[[devices]]
profile = "own.toml"
"""
OWN_PROFILE = """
format = 1
name = "own"
rate_hz = 2000
channels = [{ name = "<b>bell</b>" }]
"""


@pytest.fixture(scope="package")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daemon")
    (folder / "own.toml").write_text(OWN_PROFILE)
    with RunningDaemon(folder, CONFIG.format(folder=folder)) as running:
        yield running
    assert [line for line in running.journal() if line["level"] == "error"] == []


@pytest.fixture
def api(daemon):
    with daemon.client() as client:
        yield client
