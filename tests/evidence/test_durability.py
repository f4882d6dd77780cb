import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from validation.benchmarks import kills

pytestmark = [
    pytest.mark.requirement("EVID-004"),
    pytest.mark.skipif(sys.platform != "linux", reason="needs Linux"),
]


def test_killed_writers_lose_nothing_that_they_acknowledged(tmp_path):
    tally = kills.run(10, tmp_path)
    assert tally["acknowledged"] > 0
    assert tally["lost"] == 0


# With the log held open, closing our own connection syncs nothing: only the commit can.
RECORD_THEN_SPEAK = """
import os, sqlite3, sys
from qgate.evidence.ledger import Ledger
from tests.evidence.clinic import record
ledger = Ledger(sys.argv[1])
other = sqlite3.connect(ledger.state.log_file)
other.execute("SELECT * FROM head").fetchall()
record(ledger)
os.write(1, b"verdict")
"""


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_every_write_is_synced_before_the_caller_hears(state_dir, tmp_path):
    """A kill spares the page cache and a power cut does not, so watch the system calls."""
    calls = "trace=write,pwrite64,fsync,fdatasync,/^rename"
    command = ["strace", "-y", "-o", tmp_path / "trace", "-e", calls, sys.executable, "-c"]
    subprocess.run([*command, RECORD_THEN_SPEAK, state_dir], check=True, capture_output=True)
    trace, spoke, _ = (tmp_path / "trace").read_text().partition('"verdict"')
    written, unsynced = set(), set()
    for line in trace.splitlines():
        if renamed := re.match(rf'rename.*"({state_dir}[^"]*)/[^"/]+"[^"]*$', line):
            unsynced.add(renamed[1])
        elif call := re.match(rf"(\w+)\(\d+<({state_dir}[^>]*)(?<!-shm)>", line):
            written.add(call[2])
            (unsynced.discard if "sync" in call[1] else unsynced.add)(call[2])
    assert spoke
    assert f"{state_dir}/log.sqlite-wal" in written
    assert unsynced == set()


ON_A_SMALL_DISK = """
mount -t tmpfs -o size=700k none disk
qgate() { "$0" -c 'from qgate.cli.main import main; main()' "$@" --state disk/state --json; }
qgate check small.wav large.wav next.wav
mount -o remount,ro disk
qgate log verify
"""


def test_a_full_disk_gives_an_error_and_no_verdict_and_a_read_only_one_verifies(tmp_path):
    if not shutil.which("unshare") or subprocess.call(["unshare", "-rm", "true"]):
        pytest.skip("needs a private mount namespace")
    (tmp_path / "disk").mkdir()
    noise = np.random.default_rng(0).uniform(-1, 1, 200_000)
    soundfile.write(tmp_path / "small.wav", noise[:1000], 48000)
    soundfile.write(tmp_path / "next.wav", noise[-1000:], 48000)
    soundfile.write(tmp_path / "large.wav", noise, 48000, subtype="DOUBLE")
    command = ["unshare", "-rm", "sh", "-c", ON_A_SMALL_DISK, sys.executable]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    before, refused, after, verified = map(json.loads, output.splitlines())
    assert refused.keys() == {"source", "error"}
    assert refused["error"]["code"] == "disk_full"
    assert before["record_id"] != after["record_id"]
    assert verified["kinds"] == {"log_created": 1, "decision": 2}
