"""One worker process, from the daemon's side. Whatever it sends is treated as hostile."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter

from device_io.errors import CodedError, InputError
from device_io.frozen import Frozen
from device_io.limits import MAX_DECODED_SAMPLES
from qgate.service.config import SandboxSettings
from qgate.service.sandbox import messages
from qgate.service.sandbox.messages import Confinement, JobError, Setup

WorkerFault = Literal[
    "queue_full",
    "sandbox_unavailable",
    "worker_died",
    "worker_failed",
    "worker_timeout",
    "worker_unavailable",
    "workers_stopped",
]

Answer = TypeVar("Answer", bound=Frozen)

COMMAND = (sys.executable, "-P", "-B", "-m", "qgate.service.sandbox")
_START_S = 120
"""How long a worker may take to start. It needs a second or two, but far more on a slow disk."""
_BUFFER_BYTES = 4 * 2**20
_MAX_MEMORY_GROWTH = 1.5


class WorkerError(CodedError):
    """A worker gave no usable answer. A fault in the recording is an `InputError` instead."""

    def __init__(self, code: WorkerFault, message: str) -> None:
        super().__init__(code, message)


class WorkerProcess:
    """One worker process. One thread uses it, and any may `kill` it. Close it after an error."""

    def __init__(self, settings: SandboxSettings) -> None:
        self._settings = settings
        self._memory_bytes = settings.memory_mb * 2**20
        self._deadline = 0.0
        self._fresh_pages = 0
        self._socket, theirs = socket.socketpair()
        with theirs, ExitStack() as undo:
            undo.callback(self._socket.close)
            for end in (self._socket, theirs):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            self._scratch = tempfile.mkdtemp(prefix="qgate-worker-")
            undo.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            self._child = subprocess.Popen(  # noqa: S603 - Nothing here comes from a request.
                [*COMMAND, str(self._memory_bytes)],
                stdin=theirs.fileno(),
                # No output, so that a worker cannot forge or flood the daemon's log.
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=self._scratch,
                env=_environment(self._scratch),
                # Keep Ctrl-C from the workers: the daemon needs them to finish its takes.
                start_new_session=True,
            )
            self._leftovers = undo.pop_all()

    @property
    def pid(self) -> int:
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    @property
    def ended_by(self) -> str | None:
        """The signal or exit code that ended it, in words. None while it runs."""
        if (code := self._child.poll()) is None:
            return None
        return f"signal {-code}" if code < 0 else f"exit code {code}"

    @property
    def over_memory(self) -> bool:
        """Whether it has grown well past its starting size. It never gives that memory back."""
        return self._resident_pages() > _MAX_MEMORY_GROWTH * self._fresh_pages

    def set_up(self, setup: Setup) -> Confinement:
        try:
            confinement, _ = self._exchange(setup, (), Confinement, _START_S, 0)
        except (InputError, WorkerError) as error:
            raise WorkerError("worker_unavailable", f"A worker could not start: {error}") from error
        if self._settings.required and not confinement.complete:
            raise WorkerError(
                "sandbox_unavailable",
                f"{' '.join(confinement.missing)} Use a Linux that has them, or set "
                "sandbox.required = false to run without.",
            )
        self._fresh_pages = self._resident_pages()
        return confinement

    def ask(self, job: Frozen, payload: Sequence[messages.Bytes], shape: type[Answer]) -> Answer:
        return self._exchange(job, payload, shape, self._settings.timeout_s, 0)[0]

    def fetch(
        self, job: Frozen, payload: Sequence[messages.Bytes], shape: type[Answer]
    ) -> tuple[Answer, memoryview]:
        """As `ask`, for an answer that brings bytes with it."""
        most_bytes = min(self._memory_bytes, 8 * MAX_DECODED_SAMPLES)
        return self._exchange(job, payload, shape, self._settings.timeout_s, most_bytes)

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.kill()
        self._child.wait()
        self._leftovers.close()

    def _exchange(
        self,
        message: Frozen,
        payload: Sequence[messages.Bytes],
        shape: type[Answer],
        timeout_s: float,
        max_payload_bytes: int,
    ) -> tuple[Answer, memoryview]:
        self._deadline = time.monotonic() + timeout_s
        try:
            messages.send(lambda block: self._timed_socket().sendall(block), message, payload)
            text, rest = messages.receive(
                lambda to: self._timed_socket().recv_into(to), max_payload_bytes
            )
            answer = _either(shape).validate_json(text, strict=True)
        except TimeoutError as error:
            raise WorkerError(
                "worker_timeout",
                f"The analysis took over {timeout_s:g} s and was stopped. Send a shorter "
                "recording, or raise sandbox.timeout_s.",
            ) from error
        except (EOFError, OSError) as error:
            raise WorkerError(
                "worker_died",
                "The worker ended before it answered. Try again; if the same recording does it "
                "twice, export that again or raise sandbox.memory_mb.",
            ) from error
        except ValueError as error:
            raise invalid_reply("it is malformed") from error
        if not isinstance(answer, JobError):
            return answer, rest
        if answer.blame == "input":
            raise InputError(answer.code, answer.message)
        raise WorkerError(
            "worker_failed", f"A fault in qgate ({answer.message}). Please report it."
        )

    def _resident_pages(self) -> int:
        try:
            return int(Path(f"/proc/{self.pid}/statm").read_bytes().split()[1])
        except OSError:
            return 0

    def _timed_socket(self) -> socket.socket:
        """The socket, set to time out at the exchange's deadline, however slowly bytes arrive."""
        if (left_s := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        self._socket.settimeout(left_s)
        return self._socket


def invalid_reply(why: str) -> WorkerError:
    return WorkerError(
        "worker_failed", f"The worker's answer was thrown away, as {why}. Please report it."
    )


@cache
def _either(shape: type[Answer]) -> TypeAdapter[Answer | JobError]:
    either: Any = shape | JobError
    return TypeAdapter(either)


def _environment(scratch: str) -> dict[str, str]:
    """A worker's environment. The daemon's is not inherited, as it may hold the key's PIN."""
    return {
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "PYTHONUTF8": "1",
        "HOME": scratch,
        "TMPDIR": scratch,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        # Reuse one take's memory for the next. Asking the kernel afresh adds a third to the time.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
        **{name: os.environ[name] for name in ["LD_LIBRARY_PATH"] if name in os.environ},
    }
