"""Fuzz the parsers that we wrote: `python -m tests.fuzzing text|binary CPU_SECONDS`.

An input must give a recording or an `InputError`, quickly. One input is kept in `build/fuzzing/`
for each place where that fails, and the run goes on, so that one fault does not hide the next.
"""

import hashlib
import os
import sys
import tempfile
import time
import traceback
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["device_io.files"]):
    from device_io.files import audio, exporters, lvm, matlab, read_recording, variables  # noqa: F401

from device_io.errors import InputError
from device_io.files.formats import recognise
from tests.files import layouts, samples

READERS = {
    "text": ("exporters.read", "lvm.read", "matlab.read_octave", "wfdb.read"),
    "binary": (
        *("matlab.read", "matlab.read_version_4", "variables.read_numpy"),
        *("audio.read_wav", "audio.read_mpeg"),
    ),
}
SLOW_S = 3
LONGEST_INPUT = 6000
# A reader's exception becomes "this file is damaged", but these mean that it missed a case.
OVERSIGHTS = (AttributeError, LookupError, NameError, StopIteration, TypeError, ZeroDivisionError)


def reader_of(path):
    found = recognise(path)
    return found and found.reader


def write_seeds(corpus, target):
    """A short take in each layout that the tests write."""
    pcg, ecg = samples.COUNTS[:100].T // 16 / 8
    writers = [
        lambda path, write=write: write(path, pcg, ecg) for write in layouts.WRITERS.values()
    ]
    for number, write in enumerate([*writers, *samples.WRITERS.values()]):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "take"))
            if reader_of(path) in READERS[target]:
                (corpus / f"seed-{number}").write_bytes(path.read_bytes()[:LONGEST_INPUT])


def fault_in(path, rate_hz):
    """Where reading this file goes wrong; None if it does not."""
    started = time.process_time()
    try:
        read_recording(path, rate_hz=rate_hz).origin.describe_reading()
    except Exception as error:  # noqa: BLE001
        cause = error.__cause__ if isinstance(error, InputError) else error
        if cause is error or isinstance(cause, OVERSIGHTS):
            frames = traceback.extract_tb(cause.__traceback__)
            ours = [frame for frame in frames if "device_io" in frame.filename][-1]
            if cause is error or ours is frames[-1]:
                return f"{type(cause).__name__}-{Path(ours.filename).stem}-{ours.lineno}"
    return "slow" if time.process_time() - started > SLOW_S else None


def main(target, cpu_seconds):
    folder = Path("build/fuzzing", target)
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    write_seeds(corpus, target)
    path = folder / "input"
    (folder / "record.dat").write_bytes(bytes(400))  # For WFDB headers to name.
    faults, count = set(), 0

    def try_input(data):
        nonlocal count
        path.write_bytes(data)
        if reader_of(path) in READERS[target]:
            count += 1
            fault = fault_in(path, 1000 if len(data) % 2 else None)
            if fault and fault not in faults:
                faults.add(fault)
                (folder / f"{fault}-{hashlib.sha256(data).hexdigest()[:8]}").write_bytes(data)
        # libFuzzer's own limit is by the wall clock, which says little on a busy machine.
        if time.process_time() > cpu_seconds:
            print(f"{target}: {count:,} inputs in {cpu_seconds} CPU s; faults: {sorted(faults)}")
            sys.stdout.flush()
            os._exit(bool(faults))

    options = [
        f"-max_len={LONGEST_INPUT}",
        "-timeout=120",
        f"-artifact_prefix={folder}/",
        "-seed=1",
    ]
    atheris.Setup([sys.argv[0], *options, str(corpus)], try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
