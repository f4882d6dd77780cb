"""The job queues, and a thread for each worker process that starts, feeds and replaces it."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import structlog

from device_io.errors import InputError
from qgate.service.config import SandboxSettings
from qgate.service.sandbox.messages import Confinement, Setup
from qgate.service.sandbox.process import WorkerError, WorkerProcess

Result = TypeVar("Result")
_journal = structlog.get_logger()

STANDBY_S = 120.0
"""How long the standby worker stays after the last live job: longer than a move between sites."""
IDLE_S = 20.0
"""After this long with no job, a worker that is `over_memory` is replaced."""
_POLL_S = 1.0
"""How often an idle worker is checked, and a failed start is tried again."""


@dataclass(frozen=True)
class _Task:
    work: Callable[[WorkerProcess], Any]
    future: Future[Any]


class WorkerPool:
    """Runs jobs on worker processes, live jobs first.

    During live takes one extra standby worker runs live jobs only, so uploads cannot delay them.
    """

    confinement: Confinement

    def __init__(self, settings: SandboxSettings, setup: Setup) -> None:
        self.ready = False
        """Whether jobs will be served, perhaps after a short wait for a replacement worker."""
        self.restarts = 0
        self._settings = settings
        self._setup = setup
        self._changed = threading.Condition()
        self._live: deque[_Task] = deque()
        self._uploads: deque[_Task] = deque()
        self._processes: set[WorkerProcess] = set()
        self._serving: set[WorkerProcess] = set()
        self._threads: list[threading.Thread] = []
        self._standby_until = 0.0
        self._closed = False

    @property
    def pids(self) -> list[int]:
        """The process ids of the workers that can take a job."""
        with self._changed:
            return sorted(process.pid for process in self._serving if process.running)

    @property
    def alive(self) -> bool:
        """Whether every supervising thread is running, so that failed workers get replaced."""
        return bool(self._threads) and all(thread.is_alive() for thread in self._threads)

    def __enter__(self) -> Self:
        """Start the workers. Returns once the first is ready, while the others still start."""
        first, self.confinement = self._spawn()
        slots = [(first, False), *[(None, False)] * (self._settings.workers - 1), (None, True)]
        for slot in slots:
            thread = threading.Thread(target=self._supervise, args=slot, name="worker", daemon=True)
            thread.start()
            self._threads.append(thread)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the workers. Every job that has no answer yet fails."""
        with self._changed:
            self._closed, self.ready = True, False
            self._changed.notify_all()
            for process in self._processes:
                process.kill()
        for thread in self._threads:
            thread.join()
        self._fail_waiting(_stopped())

    def _submit(self, work: Callable[[WorkerProcess], Result], *, live: bool) -> Future[Result]:
        queue = self._live if live else self._uploads
        with self._changed:
            if self._closed or not self._threads:
                raise _stopped()
            for abandoned in [task for task in queue if task.future.cancelled()]:
                queue.remove(abandoned)
            if len(queue) >= self._settings.queue:
                raise WorkerError(
                    "queue_full", f"{len(queue)} recordings are waiting already. Try again shortly."
                )
            queue.append(task := _Task(work, Future()))
            if live:
                self._standby_until = time.monotonic() + STANDBY_S
            self._changed.notify_all()
        return task.future

    def _supervise(self, process: WorkerProcess | None, standby: bool) -> None:
        while process or self._await_need(standby):
            try:
                process = process or self._spawn()[0]
            except WorkerError as error:
                self._after_failed_start(error)
                continue
            try:
                self._serve_jobs(process, standby)
            finally:
                self._retire(process)
                process = None

    def _needed(self, standby: bool) -> bool:
        taking = bool(self._live) or time.monotonic() < self._standby_until
        return not self._closed and (taking or not standby)

    def _await_need(self, standby: bool) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._needed(standby))
            return not self._closed

    def _spawn(self) -> tuple[WorkerProcess, Confinement]:
        try:
            process = WorkerProcess(self._settings)
        except OSError as error:
            raise WorkerError("worker_unavailable", f"A worker could not start: {error}") from error
        try:
            with self._changed:
                if self._closed:
                    raise _stopped()
                self._processes.add(process)
            confinement = process.set_up(self._setup)
        except BaseException:
            self._retire(process)
            raise
        with self._changed:
            self._serving.add(process)
            self.ready = not self._closed
        return process, confinement

    def _retire(self, process: WorkerProcess) -> None:
        with self._changed:
            self._processes.discard(process)
            self._serving.discard(process)
        process.close()

    def _after_failed_start(self, error: WorkerError) -> None:
        """Pause before the next try. If no worker is left, fail the waiting jobs so none hangs."""
        if not self._serving:
            self.ready = False
            self._fail_waiting(_stopped() if self._closed else error)
        with self._changed:
            self._changed.wait_for(lambda: self._closed, _POLL_S)

    def _serve_jobs(self, process: WorkerProcess, standby: bool) -> None:
        """Give the worker jobs until it fails, grows too large or is no longer needed."""
        queues = [self._live] if standby else [self._live, self._uploads]
        worked_s = time.monotonic()
        while self._needed(standby):
            with self._changed:
                self._changed.wait_for(lambda: self._closed or any(queues), _POLL_S)
                if not process.running:  # It died while idle: replace it before taking a job.
                    return self._note_failure(process, "worker_died")
                task = next((queue.popleft() for queue in queues if queue), None)
            if task:
                if failure := self._do(task, process):
                    return self._note_failure(process, failure)
                task, worked_s = None, time.monotonic()  # Free the job's samples.
            elif time.monotonic() - worked_s > IDLE_S and process.over_memory:
                break
        return None

    def _do(self, task: _Task, process: WorkerProcess) -> str | None:
        """Run one job. If the worker must not be used again, return the code of its fault."""
        if task.future.set_running_or_notify_cancel():
            try:
                task.future.set_result(task.work(process))
            except Exception as error:  # noqa: BLE001 - Passed on through the future.
                task.future.set_exception(_stopped() if self._closed else error)
                if not isinstance(error, InputError):
                    return error.code if isinstance(error, WorkerError) else "worker_failed"
        return None

    def _note_failure(self, process: WorkerProcess, code: str) -> None:
        with self._changed:
            if self._closed:
                return
            self.restarts += 1
        process.close()  # Its exit status is known only once it has been waited for.
        with suppress(OSError, ValueError):  # A closed journal must not stop its replacement.
            _journal.warning("worker_lost", pid=process.pid, code=code, ended_by=process.ended_by)

    def _fail_waiting(self, error: WorkerError) -> None:
        with self._changed:
            waiting = [*self._live, *self._uploads]
            self._live.clear()
            self._uploads.clear()
        for task in waiting:
            if task.future.set_running_or_notify_cancel():
                task.future.set_exception(error)


def _stopped() -> WorkerError:
    return WorkerError("workers_stopped", "The daemon is stopping. Try again once it is back.")
