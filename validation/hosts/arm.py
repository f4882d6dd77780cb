"""Decides 100 recordings on this x86-64 machine, and replays them on an emulated 64-bit ARM.

    QGATE_DATA=… python -m validation.hosts.arm

The ARM side is Debian's Python with the aarch64 wheels of the same lock, under qemu-user. It exits
with 0 only if every replay is identical or within replay's tolerances.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from importlib import metadata
from itertools import cycle
from pathlib import Path
from typing import Any

from device_io.files import read_recording
from device_io.profiles import load_profile
from device_io.recording import Recording
from device_io.simulator import Scene, simulate
from models import corpus
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.evidence.ledger import Ledger
from qgate.evidence.recorder import DecisionRequest, Recorder
from qgate.library import assess_recording
from validation.hosts import ROOT, WORK, require_python_of_debian, run

REAL = {
    "circor/**/*.flac": 35,
    "cinc2016/**/*.flac": 25,
    "pcg_ecg/wfdb/*.hea": 10,
    "manikin/**/*.flac": 10,
    "not_heart/**/*.flac": 10,
}
"""How many recordings to take, evenly spaced, from each part of the data."""
SIMULATED = ("patch-6", "ring") * 5
POLICIES = ("screening", "murmur", "timing")
CPU = "cortex-a72"
_CPUINFO = """processor\t: {number}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""
_PLATFORMS = ("manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37)))


def recordings() -> Iterator[Recording]:
    for pattern, count in REAL.items():
        if len(paths := sorted(corpus.data_folder().glob(pattern))) < count:
            sys.exit(f"Expected at least {count} files that match {pattern}; found {len(paths)}.")
        yield from map(read_recording, paths[:: len(paths) // count][:count])
    for seed, profile in enumerate(map(load_profile, SIMULATED)):
        scene = Scene(profile.channels, profile.rate_hz, 12, background=0.02 * (1 + seed))
        yield profile.apply(simulate(scene, seed).recording)


def decide(state: Path) -> None:
    recorder, model = Recorder(Ledger(state).state), load_model()
    for recording, policy in zip(recordings(), cycle(map(load_policy, POLICIES))):
        assessment = assess_recording(recording, policy, model)
        recorder.record(DecisionRequest("arm"), recording, assessment, policy, model)
    print(f"Decided with {model.manifest.name} {model.manifest.version}.", flush=True)


def install_python(root: Path) -> None:
    """Unpack Debian's Python for ARM. apt gets a state of its own, so the host is not changed."""
    if root.exists():
        return
    for name in ("lists/partial", "archives/partial"):
        (WORK / "arm-apt" / name).mkdir(parents=True, exist_ok=True)
    apt = ["apt-get", "-qq", "-oAPT::Architecture=arm64", "-oAPT::Architectures=arm64"]
    apt += [f"-oDir::{name}={WORK}/arm-apt" for name in ("State", "Cache")]
    apt += ["-oDir::State::status=/dev/null", "-oDebug::NoLocking=1"]
    run(*apt, "update")
    run(*apt, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    for package in (WORK / "arm-apt/archives").glob("*.deb"):
        run("dpkg-deb", "--extract", package, root)


def describe_cpu(root: Path) -> None:
    """qemu-user passes on the host's /proc/cpuinfo, and onnxruntime crashes on reading that."""
    (root / "proc").mkdir(exist_ok=True)
    cores = (_CPUINFO.format(number=number) for number in range(os.cpu_count() or 1))
    (root / "proc/cpuinfo").write_text("".join(cores))


def install_wheels(packages: Path) -> None:
    lock, installed = ROOT / "requirements/runtime.txt", packages / "runtime.txt"
    if installed.exists() and installed.read_bytes() == lock.read_bytes():
        return
    shutil.rmtree(packages, ignore_errors=True)
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--only-binary=:all:"]
    platforms = (f"--platform={name}_aarch64" for name in _PLATFORMS)
    run(*pip, *platforms, "--require-hashes", "-r", lock, "--target", packages)
    # qgate itself runs from the checkout, and needs only to be able to tell its version.
    (packages / "qgate.dist-info").mkdir()
    (packages / "qgate.dist-info/METADATA").write_text(f"Version: {metadata.version('qgate')}\n")
    shutil.copy(lock, installed)


def replay_on_arm(root: Path, packages: Path, state: Path) -> list[dict[str, Any]]:
    command = ["qemu-aarch64", "-cpu", CPU, "-L", str(root), "-E", f"PYTHONHOME={root}/usr"]
    command += ["-E", f"PYTHONPATH={ROOT}:{packages}", str(root / "usr/bin/python3.11")]
    command += ["-c", "from qgate.cli.main import main; main()"]
    command += ["replay", "--all", "--json", "--state", str(state)]
    with (results := WORK / "arm-replays.jsonl").open("w") as file:
        if subprocess.run(command, stdout=file, check=False).returncode not in (0, 1):
            sys.exit("The replay could not run.")
    return [json.loads(line) for line in results.read_text().splitlines()]


def summarise(replays: list[dict[str, Any]]) -> None:
    software = {(d["field"], d["recorded"], d["replayed"]) for r in replays for d in r["software"]}
    print("Software that differs:", sorted(software))
    print("Recorded verdicts:", dict(Counter(each["recorded_verdict"] for each in replays)))
    changed = sum(each["recorded_verdict"] != each["assessment"]["verdict"] for each in replays)
    print(f"Verdicts changed: {changed}")
    moves = defaultdict(list)
    for each in (difference for replay in replays for difference in replay["differences"]):
        moves[re.sub(r"\[\d+\]", "", each["field"])].append((each["recorded"], each["replayed"]))
    for field, pairs in moves.items():
        if all(isinstance(value, int | float) for pair in pairs for value in pair):
            print(f"  {field}: {len(pairs)}, by at most {max(abs(a - b) for a, b in pairs):.3g}")
        else:
            print(f"  {field}: {len(pairs)}, such as {pairs[0]!s:.150}")


def main() -> None:
    require_python_of_debian()
    root, packages, state = (WORK / f"arm-{name}" for name in ("root", "packages", "state"))
    install_python(root)
    describe_cpu(root)
    install_wheels(packages)
    shutil.rmtree(state, ignore_errors=True)
    decide(state)
    replays = replay_on_arm(root, packages, state)
    summarise(replays)
    agreeing = sum(each["outcome"] != "different" for each in replays)
    sys.exit(0 if agreeing == sum(REAL.values()) + len(SIMULATED) else "FAILED")


if __name__ == "__main__":
    main()
