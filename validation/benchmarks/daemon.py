"""`qgate serve`: how long a signed answer takes, and what a day of them costs to keep and audit."""

import os
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import httpx
import numpy as np

import qgate
from validation.benchmarks.load_daemon import RunningDaemon
from validation.benchmarks.workbench import PATCH_HZ, QGATE, patch_file, seconds, take
from validation.figures import Figure, Section

_TAKES = 200
_REST_S = 3
_DAY_S = 86_400


def study(scratch: Path) -> Iterator[Section]:
    samples = take()
    with RunningDaemon(scratch) as daemon, daemon.client("operator") as api:
        rounds_ms = 1000 * np.array(
            [
                [
                    seconds(partial(_upload, api, file)),
                    seconds(partial(qgate.assess, samples, PATCH_HZ)),
                    seconds(partial(_write_and_sync, scratch / "probe", file)),
                ]
                for file in map(partial(patch_file, samples), range(_TAKES))
            ]
        )
        time.sleep(_REST_S)
        rest_mb = sum(daemon.resident_mb())
    answer_ms, assess_ms, sync_ms = rounds_ms.T
    allowed_ms = round(2 * float(np.median(assess_ms)) + float(np.median(sync_ms)))
    yield Section(
        title="The daemon",
        method=f"{_TAKES} six-sensor takes, sent one after another over loopback as 24-bit WAV "
        "files, by turns with `assess` and with writing and syncing the same bytes. The target is "
        "twice the median of `assess`, plus that of the sync.",
        figures=[
            Figure(
                label="Signed and durable answer, 95th percentile",
                value=round(float(np.quantile(answer_ms, 0.95))),
                unit=" ms",
                basis=f"median {np.median(answer_ms):.0f} ms; `assess` {np.median(assess_ms):.0f} "
                f"ms; sync {np.median(sync_ms):.1f} ms",
            ).at_most(allowed_ms),
            Figure(
                label="Memory at rest after them, with one worker",
                value=round(rest_mb),
                unit=" MB",
                basis="resident, both processes",
            ).at_most(300),
        ],
    )
    yield _capacity(daemon.state.folder, float(answer_ms.mean()) / 1000)


def _capacity(state: Path, answer_s: float) -> Section:
    stored_mb = sum(file.stat().st_size for file in state.rglob("*")) / 1e6 / _TAKES
    verify_s = seconds(partial(_qgate, "log", "verify", f"--state={state}")) / _TAKES
    replay_s = seconds(partial(_qgate, "replay", "--all", f"--state={state}")) / _TAKES

    def a_day(label: str, each_s: float) -> Figure:
        takes = float(f"{_DAY_S / each_s:.2g}")
        return Figure(
            label=label, value=takes / 1e6, unit=" million", basis=f"{1000 * each_s:.0f} ms each"
        )

    return Section(
        title="One machine, one day",
        method="Worked out from the same takes, one at a time. Verifying checks every signature "
        "and every stored sample. Replaying makes each decision again.",
        figures=[
            a_day("Takes gated, signed and stored", answer_s),
            a_day("Takes verified", verify_s),
            a_day("Takes replayed", replay_s),
            Figure(
                label="Stored for each take",
                value=round(stored_mb, 2),
                unit=" MB",
                basis="record, samples and audio",
            ),
        ],
    )


def _upload(api: httpx.Client, file: bytes) -> None:
    api.post("assessments", content=file).raise_for_status()


def _write_and_sync(path: Path, content: bytes) -> None:
    with path.open("ab") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _qgate(*arguments: str) -> str:
    return subprocess.check_output([QGATE, *arguments], text=True)
