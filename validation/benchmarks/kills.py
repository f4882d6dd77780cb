"""SIGKILL two writers at random moments, and see that nothing they acknowledged is lost.

python -m validation.benchmarks.kills [ROUNDS]
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from device_io.recording import Recording
from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.evidence.erasure import erase
from qgate.evidence.key_rotation import rotate_key
from qgate.evidence.ledger import Ledger
from qgate.evidence.recorder import DecisionRequest, Recorder
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import verify_log
from qgate.evidence.view import view_log
from qgate.gate.assessment import Assessment
from qgate.gate.pipeline import decide

WRITERS = 2
ROUNDS_PER_LOG = 10
"""A fresh folder now and then, so that some kills land while a log is being made."""


def run(rounds: int, folder: Path, seed: int = 0) -> Counter[str]:
    """Raises if the log ever fails to verify, or a writer ends other than by the kill."""
    rng = random.Random(seed)  # noqa: S311
    recording = simulate(Scene(duration_s=5)).recording
    assessment = decide(recording, load_policy(), load_model())
    tally: Counter[str] = Counter()
    acknowledged: set[str] = set()
    for number in range(rounds):
        state = folder / str(number // ROUNDS_PER_LOG)
        if is_new := number % ROUNDS_PER_LOG == 0:
            acknowledged.clear()
        ids = _write_until_killed(state, recording, assessment, rng, 0.03 if is_new else 0.3)
        acknowledged.update(ids)
        tally.update(rounds=1, acknowledged=len(ids))
        tally["killed while making the log"] += not (state / "log.sqlite").exists()
        tally["killed with a transaction open or unmerged"] += (state / "log.sqlite-wal").exists()

        survivor = Ledger(state).state
        verify_log(survivor, Trust(survivor.own_keys()))
        with view_log(survivor) as log:
            tally["lost"] += len(acknowledged - {entry.id for entry in log.entries()})
    return tally


def _write_until_killed(
    state: Path, recording: Recording, assessment: Assessment, rng: random.Random, longest_s: float
) -> list[str]:
    reader, acknowledgements = os.pipe()
    writers = [
        multiprocessing.get_context("fork").Process(
            target=write_forever,
            args=(state, recording, assessment, acknowledgements, rng.random()),
        )
        for _ in range(WRITERS)
    ]
    for writer in writers:
        writer.start()
    os.close(acknowledgements)
    for writer in writers:
        time.sleep(rng.uniform(0, longest_s / WRITERS))
        writer.kill()
    for writer in writers:
        writer.join()
        if writer.exitcode != -signal.SIGKILL:
            raise RuntimeError(f"a writer ended by itself, with code {writer.exitcode}")
    with os.fdopen(reader) as pipe:
        return pipe.read().split()


def write_forever(
    state: Path, recording: Recording, assessment: Assessment, acknowledgements: int, seed: float
) -> None:
    rng = random.Random(seed)  # noqa: S311
    ledger, policy, model = Ledger(state), load_policy(), load_model()
    while True:
        subject = rng.choice("ABCD")
        take = Recording(recording.samples * rng.random(), recording.rate_hz, recording.channels)
        request = DecisionRequest("kills", subject=subject)
        record = Recorder(ledger.state).record(request, take, assessment, policy, model)
        os.write(acknowledgements, f"{record.id}\n".encode())
        if rng.random() < 0.05:
            rotate_key(ledger.state, "benchmark", None)
        if rng.random() < 0.05:
            erase(ledger.state, "benchmark", subject, None)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tally = run(int(sys.argv[1]) if sys.argv[1:] else 200, Path(folder))
    for name, count in tally.items():
        print(f"{name}: {count}")
    sys.exit(1 if tally["lost"] else 0)


if __name__ == "__main__":
    main()
