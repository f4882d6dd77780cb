"""python -m validation.hosts.power_cuts [CUTS]

Exits with 0 only if no cut loses a record or breaks the log, and if cuts do once syncs are off.
"""

import random
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Literal

from device_io.errors import CodedError
from qgate.evidence.storage.state import State
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import verify_log
from qgate.evidence.view import view_log
from validation.hosts import WORK, require_python_of_debian, run
from validation.hosts.power_cuts import machine

CUTS_PER_DISK = 10
"""A new disk now and then, so that some cuts come while a log is being made."""
CUTS_WITHOUT_SYNCS = 5
_RECORD_ID = r"(?m)^([0-9a-f]{32})\r?\n"


def write_and_cut(
    folder: Path, disk: Path, *, syncs: Literal["on", "off"], is_new: bool
) -> list[str]:
    """Let the guest write for a random time. Returns the ids of the records it acknowledged."""
    with machine.running(folder, disk) as guest:
        guest.say(f"{syncs} {time.time()} {secrets.token_hex(32)}")
        guest.wait_for(f"MOUNTED with syncs {syncs}")
        if not is_new:
            guest.wait_for(_RECORD_ID)
        time.sleep(random.uniform(0, 2))  # noqa: S311
    if "Traceback" in guest.console:
        raise RuntimeError(f"A writer failed:\n{guest.console}")
    return re.findall(_RECORD_ID, guest.console)


def check(disk: Path, acknowledged: set[str]) -> Counter[str]:
    """Recover a copy of the disk and verify its log. The next guest recovers the disk itself."""
    with tempfile.TemporaryDirectory() as scratch:
        copy, state = Path(scratch, "disk"), State(Path(scratch, "state"))
        run("cp", "--sparse=always", disk, copy)
        replay_journal = ["e2fsck", "-p", "-E", "journal_only", str(copy)]
        if subprocess.run(replay_journal, capture_output=True, check=False).returncode > 1:
            raise RuntimeError("The file system could not be recovered")
        run("debugfs", "-R", f"rdump state {scratch}", copy)
        if not state.log_file.exists():
            return Counter({"cuts before there was a log": 1, "records lost": len(acknowledged)})
        try:
            verify_log(state, Trust(state.own_keys()))
            with view_log(state) as log:
                found = {entry.id for entry in log.entries()}
        except CodedError as error:
            print(f"The log does not verify: {error}")
            return Counter({"logs that do not verify": 1})
    return Counter({"records lost": len(acknowledged - found)})


def main() -> None:
    require_python_of_debian()
    folder = WORK / "power-cuts"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    machine.build(folder, disk := folder / "disk.ext4")

    with_syncs: Counter[str] = Counter()
    acknowledged: set[str] = set()
    for number in range(int(sys.argv[1]) if sys.argv[1:] else 50):
        if is_new := number % CUTS_PER_DISK == 0:
            machine.format_disk(disk)
            acknowledged.clear()
        ids = write_and_cut(folder, disk, syncs="on", is_new=is_new)
        if acknowledged & set(ids):
            raise RuntimeError("Two guests made the same id, which could hide a loss")
        acknowledged.update(ids)
        with_syncs.update({"cuts": 1, "records acknowledged": len(ids)})
        with_syncs.update(check(disk, acknowledged))
        print(f"With syncs: {dict(with_syncs)}", flush=True)

    without: Counter[str] = Counter()
    for _ in range(CUTS_WITHOUT_SYNCS):
        run("cp", "--sparse=always", disk, trial := folder / "trial.ext4")
        ids = write_and_cut(folder, trial, syncs="off", is_new=False)
        without.update({"cuts": 1, "records acknowledged": len(ids)})
        without.update(check(trial, set(ids)))
        print(f"Without syncs: {dict(without)}", flush=True)

    harm = ("records lost", "logs that do not verify")
    if any(with_syncs[each] for each in harm):
        sys.exit("FAILED: a power cut did harm.")
    if not any(without[each] for each in harm):
        sys.exit("FAILED: cuts did no harm even without syncs, so this test shows nothing.")
    print("PASSED")


if __name__ == "__main__":
    main()
