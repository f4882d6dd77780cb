"""Every command finds the state folder in one way, and none harms it or makes one unnoticed."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import typer.main

from qgate import library
from qgate.cli.main import app
from tests.command import json_lines, qgate

NOBODY = 65534


def commands(command, words=()):
    yield words, {option for each in command.params for option in each.opts}
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*words, word))


@pytest.fixture
def takes(tmp_path):
    paths = [tmp_path / f"{n}.wav" for n in range(3)]
    for n, path in enumerate(paths):
        soundfile.write(path, np.zeros(2000 + n), 2000)
    return paths


@pytest.mark.requirement("CLI-011")
def test_every_command_that_takes_state_takes_config():
    found = dict(commands(typer.main.get_command(app)))
    assert {"--state", "--config"} <= found["log", "list"]
    assert [
        name for name, flags in found.items() if ("--state" in flags) != ("--config" in flags)
    ] == []


@pytest.mark.requirement("CLI-011")
def test_state_comes_before_config_and_config_before_the_variable(tmp_path, state_dir, takes):
    config = tmp_path / "qgate.toml"
    config.write_text('state = "configured"')
    qgate("check", takes[0], "--config", config)
    qgate("keys", "public", "--config", config, "--state", tmp_path / "named")

    for flags, entries in (([], 2), (["--state", tmp_path / "named"], 1)):
        assert (
            len(json_lines(qgate("log", "list", "--json", "--config", config, *flags))) == entries
        )
    assert (tmp_path / "configured/log.sqlite").exists()
    assert not state_dir.exists()


@pytest.mark.requirement("CLI-011")
@pytest.mark.parametrize("flags", [[], ["--to-file"]])
def test_a_rotation_in_a_mistyped_folder_is_refused(tmp_path, flags):
    result = qgate("keys", "rotate", "--state", tmp_path / "typo", *flags)
    assert (result.exit_code, "There is no log in" in result.stderr) == (2, True)
    assert not (tmp_path / "typo").exists()


@pytest.mark.requirement("CLI-011")
@pytest.mark.parametrize(
    "command",
    [
        "keys public",
        "tokens create me --role admin",
        "check 0.wav",
        "record --device patch-6 --simulate --seconds 1",
        "devices bench --device serial-stethoscope --simulate",
        "demo --once",
    ],
)
def test_a_command_that_makes_a_log_says_where_and_only_then(
    command, state_dir, takes, monkeypatch
):
    monkeypatch.chdir(takes[0].parent)
    assert f"made a new log and signing key in {state_dir}" in qgate(*command.split()).stderr
    assert "new log" not in qgate("keys", "public").stderr


@pytest.mark.requirement("CLI-011")
def test_the_first_start_hints_work_in_a_shell_without_the_daemons_environment(tmp_path):
    folder, home = tmp_path / "var lib", tmp_path / "home"
    serve = [Path(sys.executable).with_name("qgate"), "serve", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(serve, env=os.environ | {"QGATE_STATE": str(folder)}, **pipes) as daemon:
        try:
            printed = ""
            while "tokens link" not in printed and (line := daemon.stdout.readline()):
                printed += line
        finally:
            daemon.send_signal(signal.SIGTERM)
            journal = daemon.communicate()[1]
    hints = re.findall(r"TOKEN=.*|(?<=browser in: ).*", printed)
    shell = {"HOME": str(home), "PATH": os.defpath}
    link = subprocess.check_output(["sh", "-ec", "\n".join(hints)], env=shell, text=True)

    assert (len(hints), link[:17], home.exists()) == (2, "http://127.0.0.1:", False)
    first = json.loads(journal.splitlines()[0])
    assert (first["event"], first["folder"]) == ("new_log_made", str(folder))
    assert [
        t["name"] for t in json_lines(qgate("tokens", "list", "--json", "--state", folder))
    ] == ["me"]


@pytest.mark.requirement("EVID-020")
@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give files away")
def test_what_root_makes_in_a_state_folder_belongs_to_its_owner(tmp_path, state_dir, takes):
    restored = tmp_path / "restored"
    for folder in (state_dir, restored):
        folder.mkdir(mode=0o700)
        os.chown(folder, NOBODY, NOBODY)
    for command in (
        ("tokens", "create", "me", "--role", "admin"),
        ("tokens", "link", "me"),
        ("keys", "rotate"),
        ("log", "backup", tmp_path / "backup"),
        ("log", "restore", tmp_path / "backup", "--state", restored),
    ):
        assert qgate(*command).exit_code == 0
    qgate("check", *takes, "--out", tmp_path / "out")

    made = [*state_dir.rglob("*"), *restored.rglob("*")]
    assert {"keys", "sessions", "runs", "log.sqlite", "write.lock"} <= {path.name for path in made}
    assert {(path.stat().st_uid, path.stat().st_gid) for path in made} == {(NOBODY, NOBODY)}
    outside = [*(tmp_path / "backup").rglob("*"), *(tmp_path / "out").iterdir()]
    assert {path.stat().st_uid for path in outside} == {0}


@pytest.mark.requirement("CLI-012")
def test_any_number_of_records_are_verified(tmp_path, takes):
    qgate("check", *takes[:2], "--out", tmp_path / "verdicts")
    (key := tmp_path / "key.pem").write_text(qgate("keys", "public").stdout)
    records = sorted(tmp_path.glob("verdicts/*.dsse.json"))

    def verified(*arguments):
        result = qgate("verify", *records, "--key", key, "--json", *arguments)
        return result.exit_code, [line["verified"] for line in json_lines(result)]

    assert verified() == (0, [True, True])
    assert verified("--recording", takes[0], "--recording", takes[1]) == (0, [True, True])
    assert verified("--recording", takes[0], "--recording", takes[2]) == (1, [True, True, False])
    records[0].write_bytes(records[0].read_bytes() + b" ")
    assert verified() == (1, [False, True])
    records[0].unlink()
    assert verified() == (2, [True])


@pytest.mark.requirement("CLI-004")
def test_a_recording_is_assessed_once(takes, monkeypatch):
    calls, assess = [], library.assess_recording
    monkeypatch.setattr("qgate.evidence.verification.replay.assess_recording", None)
    monkeypatch.setattr(library, "assess_recording", lambda *a: calls.append(a) or assess(*a))
    assert (qgate("check", takes[0]).exit_code, len(calls)) == (1, 1)
