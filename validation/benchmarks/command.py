"""`qgate check`: one file from a cold start, and a whole data set on one core and on two."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from validation.benchmarks.memory import with_descendants_mb
from validation.benchmarks.workbench import QGATE, medians_s, patch_file, seconds, take
from validation.figures import Figure, Section

_IMPORTS = "import numpy, scipy.signal, onnxruntime, pydantic"
_SAMPLED_EVERY = 100


@dataclass(frozen=True)
class _Batch:
    elapsed_s: float
    verdicts: list[dict[str, object]]
    memory_mb: list[float]


def study(data: Path, scratch: Path) -> Iterator[Section]:
    (scratch / "take.wav").write_bytes(patch_file(take()))
    check_s, imports_s = medians_s(
        lambda: _run(QGATE, "check", scratch / "take.wav", "--state", scratch / "cold"),
        lambda: _run(sys.executable, "-c", _IMPORTS),
        rounds=9,
    )
    one, two = (_batch(data / "circor", scratch / f"jobs-{jobs}", jobs) for jobs in (1, 2))
    if one.verdicts != two.verdicts:
        raise SystemExit("Two jobs gave other verdicts than one, or another order.")
    middle = len(two.memory_mb) // 2
    yield Section(
        title="The command line",
        method="Every verdict is signed and durable. A cold start is a new process, against "
        f'`python -c "{_IMPORTS}"`. The data set is CirCor; one job and two gave the same lines '
        "in the same order. Two separate processes, each on half of it, show what the machine's "
        "cores can give.",
        figures=[
            _times("One six-sensor file, against the imports", check_s, imports_s).at_most(1.5),
            _times(
                f"{len(one.verdicts):,} files: two jobs' speed against one's",
                one.elapsed_s,
                two.elapsed_s,
            ).at_least(1.7),
            _times(
                "Two separate processes' speed against one job's",
                one.elapsed_s,
                _apart_s(one, scratch),
            ),
            Figure(
                label="Growth of two jobs' peak memory from the first half to the second",
                value=round(max(two.memory_mb[middle:]) - max(two.memory_mb[:middle])),
                unit=" MB",
                basis=f"{max(two.memory_mb):.0f} MB in all",
            ),
        ],
    )


def _times(label: str, first_s: float, second_s: float) -> Figure:
    basis = f"{first_s:.3g} s, {second_s:.3g} s"
    return Figure(label=label, value=round(first_s / second_s, 2), unit=" times", basis=basis)


def _run(*command: str | Path) -> None:
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def _batch(folder: Path, state: Path, jobs: int) -> _Batch:
    command = [str(QGATE), "check", str(folder), "--json", f"--jobs={jobs}", f"--state={state}"]
    lines, memory_mb, started_s = [], [], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        for line in process.stdout or ():
            lines.append(line)
            if len(lines) % _SAMPLED_EVERY == 0:
                memory_mb.append(with_descendants_mb(process.pid))
    elapsed_s = time.perf_counter() - started_s
    return _Batch(elapsed_s, [json.loads(line) | {"record_id": None} for line in lines], memory_mb)


def _apart_s(batch: _Batch, scratch: Path) -> float:
    files = [str(verdict["source"]) for verdict in batch.verdicts]
    commands = [
        [str(QGATE), "check", "--json", f"--state={scratch}/half-{n}", *files[n::2]]
        for n in range(2)
    ]

    def both() -> None:
        for process in [subprocess.Popen(each, stdout=subprocess.DEVNULL) for each in commands]:
            process.wait()

    return seconds(both)
