"""Sync and the centre against SeaweedFS, with only the permissions that the manual lists.

`make bucket-test` runs it. It needs the program `weed` on the PATH.
"""

import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.programme.clinics import run, take
from tests.programme.test_sync import is_whole_copy, use_s3

SERVERS = ("master", "volume", "filer", "s3")


def identity(name, actions, within=":programme/logs/*"):
    keys = [{"accessKey": name, "secretKey": "dummy"}]
    return {"name": name, "credentials": keys, "actions": [each + within for each in actions]}


ACCESS = {
    "identities": [
        identity("dummy", ["Admin"], within=""),
        identity("clinic", ["List", "Read", "Write"]),
        identity("centre", ["List", "Read"]),
    ]
}


@pytest.fixture
def admin(tmp_path, monkeypatch):
    (tmp_path / "weed").mkdir()
    (config := tmp_path / "s3.json").write_text(json.dumps(ACCESS))
    with ExitStack() as held:
        ports = {
            f"{server}.{port}": held.enter_context(
                socket.create_server(("127.0.0.1", 0))
            ).getsockname()[1]
            for server in SERVERS
            for port in ("port", "port.grpc")
        }
    use_s3(monkeypatch, tmp_path, f"http://127.0.0.1:{ports['s3.port']}")
    command = ["weed", "server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-dir=weed", "-s3"]
    command += [f"-s3.config={config}", "-s3.port.iceberg=0", "-master.telemetry=false"]
    command += ["-master.volumeSizeLimitMB=16", *(f"-{k}={port}" for k, port in ports.items())]
    client = boto3.session.Session().client("s3", config=Config(retries={"max_attempts": 0}))
    with subprocess.Popen(
        command, cwd=tmp_path, env={"HOME": str(tmp_path), "PATH": os.environ["PATH"]}
    ) as server:
        try:
            for _ in range(120):
                assert server.poll() is None
                with suppress(BotoCoreError, ClientError):
                    client.create_bucket(Bucket="programme")
                    break
                time.sleep(1)
            yield client
        finally:
            server.kill()


def test_a_clinic_and_a_centre_need_nothing_outside_their_prefix(
    programme, north, admin, monkeypatch
):
    def sync_and_check():
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "clinic")
        programme.sync(north, "--encrypt-to", public)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "centre")
        assert programme.check() == {}
        assert is_whole_copy(programme, north)

    programme.store, public = "s3://programme/logs", programme.run("key").stdout.strip()
    state = ("--state", north.state.folder)
    take(north, "P-1")
    kept = take(north, "P-2")
    sync_and_check()
    run("log", "erase", "--subject", "P-1", "--yes", *state)
    sync_and_check()
    names = [each["Key"] for each in admin.list_objects_v2(Bucket="programme")["Contents"]]
    assert [name[-40:] for name in names if "/takes/" in name] == [f"{kept.id}.zip.age"]

    take(north)  # The server does enforce the permissions.
    for who, to in [("centre", programme.store), ("clinic", "s3://programme/other")]:
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", who)
        said = run("sync", "--to", to, "--encrypt-to", public, *state, code=2).stderr
        assert "Access Denied" in said
