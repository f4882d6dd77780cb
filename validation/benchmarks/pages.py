"""What Outcomes and a week's Programme cost in a long log: `python -m validation.benchmarks.pages`.

The log is of a simulated clinic that sees 40 patients on each weekday. Give a folder to keep the
log in, and a later run uses it again.
"""

import json
import os
import random
import sys
import tempfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from secrets import token_hex
from statistics import median
from unittest.mock import patch

from device_io.origin import Origin
from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.evidence.current.decision import CurrentDecision
from qgate.evidence.current.examination import CurrentExamination
from qgate.evidence.formats import entry
from qgate.evidence.formats.attachments import salted_covariates
from qgate.evidence.formats.decision import decision_body
from qgate.evidence.formats.entry import Draft
from qgate.evidence.formats.examination import OPENED, Opened, Protocol
from qgate.evidence.ledger import Ledger
from qgate.evidence.storage.blobs import blobs_of
from qgate.evidence.storage.writer import Writer
from qgate.library import assess_recording
from validation.benchmarks.load_daemon import RunningDaemon

ENTRIES, OWED, PATIENTS_A_DAY = 100_000, 500, 40
MOST_CPU_S, MOST_MB = 2, 300
ROUNDS = 3

_COMPACT = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))
_ENTRIES_A_PATIENT = 7
_COMPLETE, _REFERRED, _ENDED_EARLY = "+-+++", "++---+", "+-"
"""The verdicts of an examination's tries."""


def _decision(background: float) -> dict[str, object]:
    profile, policy, model = load_profile("patch-6"), load_policy(), load_model()
    take = simulate(Scene(channels=profile.channels, background=background)).recording
    # Labelled as a file, because simulated takes are of no patient.
    recording = profile.apply(replace(take, origin=Origin(kind="file")))
    return decision_body(recording, assess_recording(recording, policy, model), policy, model, None)


def fill(folder: Path, entries: int = ENTRIES, owed: int = OWED) -> None:
    """Write a log that ends today. A few bytes stand in for each take's samples and audio."""
    patients, rng = entries // _ENTRIES_A_PATIENT + 1, random.Random(0)  # noqa: S311
    unsettled = set(rng.sample(range(patients - owed), owed))
    days = (datetime.now(UTC) - timedelta(days=back) for back in count())
    weekdays = (day for day in days if day.weekday() < 5)
    calendar = [next(weekdays) for _ in range(patients // PATIENTS_A_DAY + 2)]
    ledger = Ledger(folder, clock=lambda: calendar[-1])
    bodies = {"+": _decision(0.01), "-": _decision(0.3)}

    def examine(writer: Writer, subject: str, verdicts: str) -> None:
        known = {"sex": rng.choice(["female", "male"]), "bmi": rng.randint(18, 40)}
        blobs = blobs_of(covariates=salted_covariates(known))
        opening = Draft.event(OPENED, "nurse", Opened(protocol=Protocol()), subject)
        so_far = CurrentExamination(writer.append(opening, blobs))
        for verdict in verdicts:
            site, step = so_far.next_step(None, None)
            body = bodies[verdict] | {"site": site, "examination": step.model_dump()}
            own = blobs | blobs_of(samples=rng.randbytes(16), audio=rng.randbytes(16))
            made = writer.append(Draft("decision", "nurse", body, subject), own)
            so_far = replace(so_far, tries=(*so_far.tries, CurrentDecision(made)))
        writer.append(so_far.closing("nurse"))

    # Most of the cost of signing is RFC 8785 in Python, and no verifier depends on that form.
    with patch.object(entry, "canonical_json", lambda value: _COMPACT.encode(value).encode()):
        for first in range(0, patients, PATIENTS_A_DAY):
            with ledger.state.writing() as writer:
                for number in range(first, first + PATIENTS_A_DAY):
                    if number in unsettled:
                        examine(writer, f"P-{number}", (_REFERRED, _ENDED_EARLY)[number % 2])
                        continue
                    if number % 100 == 0:
                        examine(writer, f"P-{number}", _ENDED_EARLY)
                    examine(writer, f"P-{number}", _COMPLETE)
            calendar.pop()


def measure(folder: Path, path: str) -> tuple[float, float, float]:
    """A new daemon's CPU time for its first page and for later ones, and its peak memory in MB."""
    with (
        RunningDaemon(folder) as daemon,
        daemon.client(name=token_hex(4), base_url=daemon.url) as client,
    ):
        process, costs_s = Path("/proc", str(daemon.process.pid)), []

        def used_s() -> float:
            ticks = (process / "stat").read_text().split()[13:15]
            return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

        for _ in range(1 + ROUNDS):
            before_s = used_s()
            client.get(path).raise_for_status()
            costs_s.append(used_s() - before_s)
        peak_kib = int((process / "status").read_text().split("VmHWM:")[1].split()[0])
    return costs_s[0], median(costs_s[1:]), peak_kib * 1024 / 1e6


def main() -> None:
    week_ago, is_met = (datetime.now(UTC) - timedelta(days=6)).date(), True
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        if not (folder / "state").exists():
            fill(folder / "state")
        for path in ("/console/outcomes", f"/console/programme?since={week_ago}"):
            first_s, later_s, peak_mb = measure(folder, path)
            print(f"{path}: {first_s:.2f} s of CPU, then {later_s:.2f} s; {peak_mb:.0f} MB")
            is_met &= max(first_s, later_s) < MOST_CPU_S and peak_mb < MOST_MB
    sys.exit(0 if is_met else "A target was missed.")


if __name__ == "__main__":
    main()
