"""How far decisions move when they are replayed on another kind of CPU.

    python -m validation.benchmarks.other_cpu RECORDINGS...

Decides on this x86-64 machine, then replays under QEMU's user-mode emulation of a Nehalem. That has
no AVX or fused multiply-add, so NumPy, OpenBLAS and onnxruntime all choose other kernels.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from typing import Any

QGATE = (sys.executable, "-c", "from qgate.cli.main import main; main()")
EMULATOR = ("qemu-x86_64", "-cpu", "Nehalem")


def json_lines(*command: str) -> list[dict[str, Any]]:
    done = subprocess.run([*command, "--json"], stdout=subprocess.PIPE, check=False)
    if done.returncode not in (0, 1) or not done.stdout:
        sys.exit(f"{command[0]} ended with code {done.returncode}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def summarise(name: str, replays: list[dict[str, Any]]) -> None:
    changed = sum(each["recorded_verdict"] != each["assessment"]["verdict"] for each in replays)
    print(
        f"{name}: {dict(Counter(each['outcome'] for each in replays))}; verdicts changed: {changed}"
    )
    moves: dict[str, list[tuple[object, object]]] = defaultdict(list)
    for replay in replays:
        for difference in replay["differences"]:
            field = re.sub(r"\[\d+\]", "", difference["field"])
            moves[field].append((difference["recorded"], difference["replayed"]))
    for field, pairs in moves.items():
        print(f"  {field}: {pairs}")


def main() -> None:
    with tempfile.TemporaryDirectory() as state:
        json_lines(*QGATE, "check", *sys.argv[1:], "--state", state)
        for name, prefix in (("this CPU", ()), ("emulated Nehalem", EMULATOR)):
            summarise(name, json_lines(*prefix, *QGATE, "replay", "--all", "--state", state))


if __name__ == "__main__":
    main()
