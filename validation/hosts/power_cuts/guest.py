"""Runs in the guest: waits for one order on the console, then writes records until the power goes.

The machine is saved while it waits, so each cut costs a restore and not a boot.
"""

import fcntl
import os
import random
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pyseccomp

from device_io.recording import Recording
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.evidence.ledger import Ledger
from qgate.evidence.recorder import DecisionRequest, Recorder
from qgate.evidence.storage.database import persistent_connection
from qgate.gate.assessment import Assessment
from validation.benchmarks.kills import WRITERS, write_forever

_RESEED = 0x5207
"""RNDRESEEDCRNG, from <linux/random.h>."""


def main() -> None:
    recording = Recording.from_array(np.load("/srv/take.npy"), 2000)
    assessment = Assessment.model_validate_json(Path("/srv/take.json").read_bytes())
    # One record in memory loads all the code before the machine is saved.
    warm_up = Recorder(Ledger("/tmp/state").state)  # noqa: S108
    warm_up.record(DecisionRequest("warm-up"), recording, assessment, load_policy(), load_model())
    print("WAITING")

    syncs, now_s, seed = input().split()
    _resume(float(now_s), seed)
    if syncs == "off":
        _ignore_syncs()
    subprocess.run(["/usr/bin/mount", "-t", "ext4", "/dev/vdb", "/mnt"], check=True)
    print(f"MOUNTED with syncs {syncs}")

    state = Ledger("/mnt/state").state
    # Like the daemon, hold a connection open and merge the write-ahead log now and then.
    with persistent_connection(state.log_file):
        for _ in range(WRITERS):
            order = (state.folder, recording, assessment, sys.stdout.fileno(), random.random())  # noqa: S311
            threading.Thread(target=write_forever, args=order).start()
        while True:
            time.sleep(1)
            state.merge_journal()


def _resume(now_s: float, seed: str) -> None:
    """Set the clock and the random state, or every restored machine would make the same ids."""
    time.clock_settime(time.CLOCK_REALTIME, now_s)
    with Path("/dev/urandom").open("wb", buffering=0) as pool:
        pool.write(seed.encode())
        fcntl.ioctl(pool, _RESEED)
    random.seed(os.urandom(16))


def _ignore_syncs() -> None:
    """Make every sync succeed and do nothing."""
    calls = pyseccomp.SyscallFilter(pyseccomp.ALLOW)
    for name in ("fsync", "fdatasync"):
        calls.add_rule(pyseccomp.ERRNO(0), name)
    calls.load()


if __name__ == "__main__":
    main()
