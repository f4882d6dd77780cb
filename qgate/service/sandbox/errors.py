"""What can go wrong with a worker. A fault in what it was given is an `InputError` instead."""

from typing import Literal

from device_io.errors import CodedError

WorkerFault = Literal[
    "queue_full",
    "sandbox_unavailable",
    "worker_died",
    "worker_failed",
    "worker_timeout",
    "worker_unavailable",
    "workers_stopped",
]


class WorkerError(CodedError):
    """No verdict was reached, and nothing is known about the recording."""

    def __init__(self, code: WorkerFault, message: str) -> None:
        super().__init__(code, message)
