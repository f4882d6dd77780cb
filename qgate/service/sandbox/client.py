"""The daemon's way to a verdict: hand the work to a confined process, and check what comes back."""

import hashlib
import math
import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from device_io.errors import InputError
from device_io.profiles import Profile
from device_io.recording import Recording
from qgate.evidence.formats.entry import Entry
from qgate.gate.assessment import Assessment
from qgate.gate.live_update import LiveUpdate, first_frame
from qgate.gate.model import Model
from qgate.gate.policy import Policy
from qgate.reports.cases import Case
from qgate.reports.rendering import STANDALONE, Frame
from qgate.service.config import SandboxSettings
from qgate.service.sandbox import messages
from qgate.service.sandbox.checking import check_assessment, check_origin
from qgate.service.sandbox.messages import Check, Confinement, Layout, Replayed
from qgate.service.sandbox.pool import WorkerPool
from qgate.service.sandbox.process import WorkerError, WorkerProcess, invalid_reply

_LONGEST_NAME_BYTES = 255
_IS_POSIX = os.name == "posix"


@dataclass(frozen=True)
class Upload:
    content: bytes
    name: str | None = None
    """Matters only among several files: a WFDB header names its data, and "ecg.wav" is an ECG."""


class Workers:
    """Any thread may submit a job, and gets a future at once.

    A future raises `InputError` if the recording is at fault, and otherwise `WorkerError`.
    The policy and the model are those given here: no job can name others.
    """

    confinement: Confinement

    def __init__(
        self, settings: SandboxSettings, policy: Policy, model: Model, state_folder: Path
    ) -> None:
        if not _IS_POSIX:
            raise WorkerError(
                "worker_unavailable",
                "The daemon needs Linux or another POSIX system: on Windows, run it in WSL. "
                "`qgate check` and `qgate demo --once` work anywhere.",
            )
        self.policy = policy
        self.model = model
        setup = messages.Setup(
            policy=policy,
            manifest_sha256=model.manifest_sha256,
            forbidden=(str(state_folder.absolute()),),
        )
        self._crew = WorkerPool(settings, setup)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        self.confinement = self._crew.start()

    def close(self) -> None:
        self._crew.close()

    @property
    def pids(self) -> list[int]:
        return self._crew.pids

    @property
    def ready(self) -> bool:
        """Jobs will be served, if only after the moment that it takes to replace a worker."""
        return self._crew.ready

    @property
    def alive(self) -> bool:
        """Workers that fail are still being replaced."""
        return self._crew.alive

    @property
    def queued(self) -> int:
        return self._crew.queued

    @property
    def restarts(self) -> int:
        return self._crew.restarts

    def assess_files(
        self,
        files: Sequence[Upload],
        *,
        rate_hz: float | None = None,
        channels: str | None = None,
        profile: Profile | None = None,
    ) -> Future[tuple[Recording, Assessment]]:
        """Read one file, the tracks of one take, or a WFDB header with its data, and assess it."""
        if rate_hz is not None and not math.isfinite(rate_hz):
            raise InputError("bad_rate", f"expected the rate as a number of hertz; got {rate_hz}")
        job = messages.AssessFileJob(
            sizes=_sizes(files), rate_hz=rate_hz, channels=channels, profile=profile
        )
        contents = [file.content for file in files]

        def work(process: WorkerProcess) -> tuple[Recording, Assessment]:
            read, samples = process.fetch(job, contents, messages.AssessedFile)
            try:
                recording = read.layout.join(samples)
            except ValueError as error:
                raise invalid_reply("its samples are not a recording") from error
            check_origin(recording, [hashlib.sha256(c).hexdigest() for c in contents], profile)
            check_assessment(read.assessment, recording, self.policy)
            return recording, read.assessment

        return self._crew.submit(work, live=False)

    def assess(self, recording: Recording, *, live: bool = False) -> Future[Assessment]:
        """`live` is for a take that has just ended, whose patient should not wait for uploads."""
        return self._crew.submit(lambda process: self._assess(process, recording), live=live)

    def assess_decoded(
        self, decode: Callable[[], Recording]
    ) -> Future[tuple[Recording, Assessment]]:
        """Samples swell as they are decoded, so that is left until their turn has come."""

        def work(process: WorkerProcess) -> tuple[Recording, Assessment]:
            recording = decode()
            return recording, self._assess(process, recording)

        return self._crew.submit(work, live=False)

    def look(self, take: Recording, previous: LiveUpdate | None) -> Future[LiveUpdate]:
        """Provisional figures for a take so far, following on from the last that were given."""
        start = first_frame(take, previous, self.policy)
        layout, samples = Layout.split(replace(take, samples=take.samples[start:]))
        job = messages.LookJob(layout=layout, start_s=start / take.rate_hz, previous=previous)
        return self._crew.submit(lambda p: p.ask(job, [samples], LiveUpdate), live=True)

    def replay(self, entry: Entry, samples: bytes) -> Future[Replayed]:
        job = messages.ReplayJob(envelope=entry.envelope.decode())
        return self._crew.submit(lambda p: p.ask(job, [samples], Replayed), live=False)

    def decision_page(self, case: Case, frame: Frame = STANDALONE) -> Future[str]:
        """Serve it under a content security policy, as a worker wrote it."""

        def work(process: WorkerProcess) -> str:
            # Pickle goes this way only: a worker trusts the daemon.
            _, html = process.fetch(
                messages.DrawJob(), [pickle.dumps((case, frame))], messages.DrawnPage
            )
            return str(html, "utf-8", "replace")

        return self._crew.submit(work, live=False)

    def known_answers(self) -> Future[tuple[Check, ...]]:
        job = messages.KnownAnswersJob()
        return self._crew.submit(lambda p: p.ask(job, (), messages.Checks).checks, live=False)

    def _assess(self, process: WorkerProcess, recording: Recording) -> Assessment:
        layout, samples = Layout.split(recording)
        assessment = process.ask(messages.AssessJob(layout=layout), [samples], Assessment)
        check_assessment(assessment, recording, self.policy)
        return assessment


def _sizes(files: Sequence[Upload]) -> dict[str, int]:
    if len(files) == 1:
        return {"recording": len(files[0].content)}
    sizes = {_name(file, number): len(file.content) for number, file in enumerate(files, 1)}
    if not files or len(sizes) < len(files):
        raise InputError("bad_options", "expected one file or more, each with a name of its own")
    return sizes


def _name(file: Upload, number: int) -> str:
    """Without the folders, which some clients send."""
    name = (file.name or f"file-{number}").replace("\\", "/").rpartition("/")[2]
    if not (name.strip(".") and name.isprintable() and len(name.encode()) <= _LONGEST_NAME_BYTES):
        raise InputError("bad_options", f"the name of file {number} cannot be used; rename it")
    return name
