"""Time `qgate qualify`, with every challenge: `python -m validation.benchmarks.qualify`."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from models import corpus
from validation.benchmarks.memory import with_descendants_mb
from validation.benchmarks.workbench import QGATE
from validation.figures import Figure, Section
from validation.published import table

_TAKES = 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--takes", type=int, default=_TAKES)
    count = parser.parse_args().takes
    records = [record for record in corpus.cinc(corpus.data_folder(), "train") if record.usable]
    records += corpus.circor(corpus.data_folder(), "train")
    rows = [f"{record.path.resolve()},{record.group}" for record in records[:count]]
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.csv")).write_text("\n".join(["file,subject", *rows]))
        options = [f"--out={folder}/out", f"--state={folder}/state", "--jobs=2"]
        started_s, memory_mb = time.perf_counter(), 0.0
        with subprocess.Popen([QGATE, "qualify", study, *options]) as process:
            while process.poll() is None:
                memory_mb = max(memory_mb, with_descendants_mb(process.pid))
                time.sleep(1)
        if not Path(folder, "out/report.html").exists():
            raise SystemExit("qgate qualify wrote no report")
    minutes, used_s = (time.perf_counter() - started_s) / 60, sum(os.times()[2:4])
    figures = [
        Figure(
            label="Time", value=round(minutes, 1), unit=" min", basis=f"{used_s:.0f} s of processor"
        ).at_most(10 * count / _TAKES),
        Figure(label="Memory", value=round(memory_mb), unit=" MB", basis="peak").at_most(1000),
    ]
    method = f"{len(rows)} real one-sensor takes, with every challenge, in two jobs."
    print(table(Section(title="Qualifying", method=method, figures=figures)))


if __name__ == "__main__":
    main()
