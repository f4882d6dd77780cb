import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.service.calls import good, ok, upload
from validation.benchmarks.load_daemon import RunningDaemon

CONFIG = "limits = { requests_per_s = 10000, takes = 256, idle_s = 1, stop_s = 0 }"


@pytest.mark.requirement("SERV-019")
def test_schemathesis_finds_nothing(tmp_path):
    with RunningDaemon(tmp_path, CONFIG) as daemon, daemon.client() as api:
        ok(upload(api, good()))
        command = [
            Path(sys.executable).with_name("schemathesis"),
            *("--config-file", Path(__file__).with_name("schemathesis.toml")),
            *("run", f"{daemon.url}/v1/openapi.json", "--checks", "all", "--seed", "1"),
            *("--header", f"Authorization: Bearer {daemon.token()}"),
            *("--max-examples", os.environ.get("QGATE_FUZZ_EXAMPLES", "3")),
        ]
        direct = os.environ | {"no_proxy": "*"}
        subprocess.run(command, cwd=tmp_path, env=direct, check=True)
    # It lets some 5xx statuses pass.
    assert [line for line in daemon.journal() if line.get("status", 0) >= 500] == []
