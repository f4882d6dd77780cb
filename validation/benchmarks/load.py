"""The daemon under load, as a real process on loopback. All recordings are simulated.

python -m validation.benchmarks.load
"""

import argparse
import inspect
import io
import itertools
import random
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import soundfile

from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import verify_log
from qgate.service.takes.take import TakeStatus
from validation.benchmarks.load_daemon import RunningDaemon
from validation.figures import Figure, Section
from validation.published import Results

CLIENTS = 16
CONFIG = """
[limits]
requests_per_s = 10000
[[devices]]
profile = "patch-6"
simulate = { source_mm = [20, 10] }
"""
_RESEND_EVERY = 10
_TARGETS: dict[str, Callable[[Figure], Figure]] = {
    **dict.fromkeys(("lost", "duplicated", "unanswered"), lambda figure: figure.at_most(0)),
    "updates a second": lambda figure: figure.at_least(2),
    "first direction, s": lambda figure: figure.at_most(5),
}

Figures = dict[str, float]


class Crowd:
    """Clients that upload at once. Each request has its own subject, which is also its key."""

    def __init__(self, daemon: RunningDaemon, scene: Scene, name: str) -> None:
        self.acknowledged: dict[str, str] = {}
        self.unanswered: list[str] = []
        self._daemon, self._name = daemon, name
        self._numbers = itertools.count()
        file = io.BytesIO()
        recording = simulate(scene).recording
        soundfile.write(file, recording.samples, round(recording.rate_hz), format="WAV")
        self._wav = file.getvalue()
        daemon.token("integrator")

    @contextmanager
    def uploading(self, goes_on: Callable[[int], bool]) -> Iterator[Callable[[], bool]]:
        """Gives a way to ask whether any client is still at work."""
        with ThreadPoolExecutor(CLIENTS) as pool:
            working = [pool.submit(self._work, goes_on) for _ in range(CLIENTS)]
            yield lambda: not all(each.done() for each in working)
        for each in working:
            each.result()

    def send(self, client: httpx.Client, subject: str) -> None:
        # Its last samples are its own too, so that the store cannot share one copy among all.
        wav = self._wav[:-2] + random.Random(subject).randbytes(1) + self._wav[-1:]  # noqa: S311
        answer = client.post(
            "assessments",
            params={"subject": subject},
            headers={"Idempotency-Key": subject},
            content=wav,
        )
        record_id = answer.raise_for_status().json()["record_id"]
        if self.acknowledged.setdefault(subject, record_id) != record_id:
            raise RuntimeError(f"a retry of {subject} got another record")

    def audit(self, collected: list[tuple[str, str]]) -> Figures:
        ours = [pair for pair in collected if str(pair[0]).startswith(self._name)]
        verify_log(self._daemon.state, Trust(self._daemon.state.own_keys()))
        return {
            "acknowledged": len(self.acknowledged),
            "lost": len(set(self.acknowledged.items()) - set(ours)),
            "duplicated": len(ours) - len(dict(ours)),
        }

    def _work(self, goes_on: Callable[[int], bool]) -> None:
        with self._daemon.client("integrator") as client:
            while goes_on(number := next(self._numbers)):
                subject = f"{self._name}-{number}"
                try:
                    for _ in range(1 + (number % _RESEND_EVERY == 0)):
                        self.send(client, subject)
                except httpx.TransportError:
                    self.unanswered.append(subject)
                    return


class Collector:
    """Follows the feed, as another system would."""

    def __init__(self, daemon: RunningDaemon) -> None:
        self.collected: list[tuple[str, str]] = []
        self._daemon = daemon

    def catch_up(self) -> list[tuple[str, str]]:
        with self._daemon.client("auditor") as client:
            while True:
                cursor = {"cursor": self.collected[-1][1]} if self.collected else {}
                page = client.get("feed", params=cursor).raise_for_status().json()["decisions"]
                if not page:
                    return self.collected
                self.collected += [(each["subject"], each["record_id"]) for each in page]


def many_clients(daemon: RunningDaemon, requests: int) -> Figures:
    """Sixteen clients upload 3 s takes from one sensor, which load the API and the log more than
    the gate. Every tenth is sent twice under its key. A collector follows the feed meanwhile, and
    the log is verified at the end. Memory is that of the daemon and its worker together.
    """
    crowd, collector = Crowd(daemon, Scene(duration_s=3), "many"), Collector(daemon)
    memory_mb: dict[int, float] = {}

    def goes_on(number: int) -> bool:
        if number in (requests // 5, requests * 3 // 5, requests - 1):
            memory_mb[number + 1] = sum(daemon.resident_mb())
        return number < requests

    start_s = time.monotonic()
    with crowd.uploading(goes_on) as is_busy:
        while is_busy():
            collector.catch_up()
            time.sleep(0.5)
    return {
        "decisions a second": requests / (time.monotonic() - start_s),
        "unanswered": len(crowd.unanswered),
        **crowd.audit(collector.catch_up()),
        **{f"MB resident at request {number}": mb for number, mb in sorted(memory_mb.items())},
    }


def kills(daemon: RunningDaemon, rounds: int) -> Figures:
    """The same clients, while the daemon gets SIGKILL. It restarts, and they retry."""
    crowd, rng = Crowd(daemon, Scene(duration_s=3), "killed"), random.Random(0)  # noqa: S311
    collector, retried, kept_unanswered = Collector(daemon), 0, 0
    for _ in range(rounds):
        enough = len(crowd.acknowledged) + rng.randint(5, 40)
        with crowd.uploading(lambda _number: True) as is_busy:
            while len(crowd.acknowledged) < enough and is_busy():
                time.sleep(rng.uniform(0, 0.02))
            daemon.process.kill()
        daemon.wait()
        daemon.start()
        logged = dict(collector.catch_up())
        if lost := [s for s, record in crowd.acknowledged.items() if logged.get(s) != record]:
            raise RuntimeError(f"the kill lost {lost}")
        with daemon.client("integrator") as client:
            while crowd.unanswered:
                subject = crowd.unanswered.pop()
                retried += 1
                kept_unanswered += subject in logged and subject not in crowd.acknowledged
                crowd.send(client, subject)
    return {
        "kills": rounds,
        "retried": retried,
        "logged but never answered": kept_unanswered,
        **crowd.audit(collector.catch_up()),
    }


def guidance_during_uploads(daemon: RunningDaemon, duration_s: float) -> Figures:
    """One take on a simulated patch, while sixteen clients upload six sensors × 15 s."""
    profile = load_profile("patch-6")
    crowd = Crowd(daemon, Scene(profile.channels, profile.rate_hz), "beside")
    ended, useful_s = threading.Event(), []
    updates_s: dict[float, float] = {}  # When each update came, by the second of the take it is of.
    with crowd.uploading(lambda _number: not ended.is_set()), daemon.client("operator") as client:
        try:
            take = client.post("takes", json={"device": "patch-6", "duration_s": duration_s}).json()
            start_s = time.monotonic()
            with client.stream("GET", f"takes/{take['id']}/events") as events:
                for line in filter(None, events.iter_lines()):
                    live = TakeStatus.model_validate_json(line.removeprefix("data: ")).live
                    if live:
                        updates_s.setdefault(live.elapsed_s, time.monotonic() - start_s)
                    if live and live.guidance.direction:
                        useful_s.append(time.monotonic() - start_s)
        finally:
            ended.set()
    gaps_s = np.diff(list(updates_s.values()))
    return {
        "uploads meanwhile": len(crowd.acknowledged),
        "updates": len(updates_s),
        "updates a second": len(updates_s) / duration_s,
        "longest gap, s": float(gaps_s.max(initial=0)),
        "first direction, s": min(useful_s, default=duration_s),
    }


def _section(title: str, study: Callable[..., Figures], figures: Figures) -> Section:
    rows = (
        _TARGETS.get(name, lambda figure: figure)(
            Figure(label=name[0].upper() + name[1:], value=round(value, 2), basis="")
        )
        for name, value in figures.items()
    )
    return Section(title=title, method=inspect.getdoc(study) or "", figures=list(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=5000)
    parser.add_argument("--publish", metavar="MACHINE", help="write docs/load.md, naming this")
    options = parser.parse_args()
    studies: list[tuple[str, Callable[..., Figures], float]] = [
        ("Many clients", many_clients, options.requests),
        ("Live guidance during uploads", guidance_during_uploads, 15),
        ("Killed under load", kills, 10),
    ]
    model = load_model()  # Now, as the daemon does, in case it is replaced during the run.
    with tempfile.TemporaryDirectory() as folder, RunningDaemon(Path(folder), CONFIG) as daemon:
        sections = [_section(title, study, study(daemon, size)) for title, study, size in studies]
    results = Results.of(model, options.publish or "this machine", sections)
    print(results.as_markdown())
    if options.publish:
        results.publish("load", "load.md")
    sys.exit(any(figure.met is False for section in sections for figure in section.figures))


if __name__ == "__main__":
    main()
