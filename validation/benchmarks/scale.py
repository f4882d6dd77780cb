"""What an append and a full verification cost in a small log and a large one.

    python -m validation.benchmarks.scale [ENTRIES]

The logs are filled with events. What is timed is a whole decision, made durable.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.evidence.formats.entry import Draft
from qgate.evidence.ledger import Ledger
from qgate.evidence.recorder import DecisionRequest, Recorder
from qgate.evidence.verification.reader import read_log
from qgate.gate.pipeline import decide

SMALL = 1000
BATCH = 5000
TRIALS = 100

# The child reports its own peak: the kernel's count for a child starts at its parent's size.
_VERIFY = """
import atexit, re, sys
from qgate.cli.main import main
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(peak(), file=sys.stderr))
main()
"""


def fill(ledger: Ledger, size: int) -> None:
    for start in range(1, size, BATCH):
        with ledger.state.writing() as writer:
            for number in range(start, min(start + BATCH, size)):
                writer.append(Draft("self_test", "benchmark", {"details": {}}, f"P{number % 9973}"))


def time_operations(ledgers: dict[int, Ledger]) -> dict[str, list[float]]:
    """By turns, so that whatever else the machine is doing falls on both logs alike."""
    times_ms: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def timed(name: str) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        times_ms[f"{name}, elapsed"].append(1000 * (time.perf_counter() - wall))
        times_ms[f"{name}, CPU"].append(1000 * (time.process_time() - cpu))

    policy, model = load_policy(), load_model()
    for seed in range(TRIALS):
        recording = simulate(Scene(), seed).recording
        assessment = decide(recording, policy, model)
        for size, ledger in sorted(ledgers.items(), reverse=bool(seed % 2)):
            with timed(f"append a decision at {size}"):
                Recorder(ledger.state).record(
                    DecisionRequest("scale"), recording, assessment, policy, model
                )
            with timed(f"append an event at {size}"):
                ledger.record_event("self_test")
            with timed(f"prove an entry at {size}"), read_log(ledger.state) as log:
                log.proof(log.open(log.rows.at(size * seed // TRIALS)), log.checkpoint())
    return times_ms


def measure_verification(ledger: Ledger) -> str:
    command = [sys.executable, "-c", _VERIFY, "log", "verify", "--json", "--state"]
    before = os.times()
    done = subprocess.run([*command, ledger.state.folder], capture_output=True, check=True)
    after = os.times()
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    return (
        f"verify {json.loads(done.stdout)['size']} entries: {cpu_s:.1f} s of CPU, "
        f"peak {int(done.stderr) / 1024:.1f} MiB, "
        f"database {ledger.state.log_file.stat().st_size / 2**20:.0f} MiB"
    )


def main() -> None:
    large = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        ledgers = {size: Ledger(Path(folder, str(size))) for size in (SMALL, large)}
        for size, ledger in ledgers.items():
            fill(ledger, size)
        for name, times_ms in sorted(time_operations(ledgers).items()):
            print(f"{name}: median {statistics.median(times_ms):.2f} ms", flush=True)
        for ledger in ledgers.values():
            print(measure_verification(ledger), flush=True)


if __name__ == "__main__":
    main()
