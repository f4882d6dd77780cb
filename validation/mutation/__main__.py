"""`python -m validation.mutation`: measure the last commit, in a copy, and publish the figures."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from device_io.frozen import Frozen
from validation.figures import Figure, Section, share
from validation.mutation.scopes import SCOPES, Outcome, read_outcomes
from validation.published import DOCS, RESULTS, table, write_between_marks

_ROOT = Path(__file__).parents[2]
_OUTCOMES = _ROOT / "build" / "mutation"
_IN_MEMORY = Path("/dev/shm")  # noqa: S108
_TARGET_PERCENT = 90


class Results(Frozen):
    commit: str
    sections: list[Section]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--survivors", action="store_true", help="try only what the last run left; publish nothing"
    )
    again = parser.parse_args().survivors
    if not again:
        shutil.rmtree(_OUTCOMES, ignore_errors=True)
    _OUTCOMES.mkdir(parents=True, exist_ok=True)
    commit = _git("rev-parse", "HEAD").decode().strip()
    _try_in_a_copy(commit)
    section = _section({name: read_outcomes(_OUTCOMES / f"{name}.jsonl") for name in SCOPES})
    print(table(section), f"Each mutant and its outcome is in {_OUTCOMES}.", sep="\n")
    if not again:
        results = Results(commit=commit, sections=[section])
        (RESULTS / "mutation.json").write_bytes(results.model_dump_json(indent=1).encode() + b"\n")
        heading = f"Measured on commit `{commit[:12]}`.\n"
        write_between_marks(DOCS / "testing.md", heading + table(section))


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=_ROOT)  # noqa: S607


def _try_in_a_copy(commit: str) -> None:
    with tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder:
        subprocess.run(["tar", "-xC", folder], input=_git("archive", commit), check=True)  # noqa: S607
        # A mutant may write to the wrong place, so it is told of none outside the copy.
        env = {"PATH": os.environ["PATH"], "HOME": folder, "TMPDIR": folder}
        env |= {"OPENBLAS_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}

        def try_scope(name: str) -> None:
            paths = _OUTCOMES / f"{name}.jsonl", Path(folder, f"{name}-scratch")
            command = [sys.executable, "-m", "validation.mutation.trials", name, *map(str, paths)]
            subprocess.run(command, cwd=folder, env=env, check=True)

        with ThreadPoolExecutor() as pool:
            list(pool.map(try_scope, SCOPES))


def _section(outcomes: dict[str, dict[str, Outcome]]) -> Section:
    by_scope = {SCOPES[name].title: list(found.values()) for name, found in outcomes.items()}
    hung = sum(found.count("hung") for found in by_scope.values())
    return Section(
        title="Mutants killed",
        method="Every mutant of the code inside functions, but for the wording of errors and the "
        "case of strings. One that changes nothing counts as a survivor. "
        f"Of those killed, {hung} ran without end.",
        figures=[_killed(scope, found) for scope, found in by_scope.items()],
    )


def _killed(scope: str, outcomes: list[Outcome]) -> Figure:
    """With no interval, since it is a count of all of them."""
    figure = share(scope, [outcome != "survived" for outcome in outcomes])
    return figure.model_copy(update={"interval": None}).at_least(_TARGET_PERCENT)


if __name__ == "__main__":
    main()
