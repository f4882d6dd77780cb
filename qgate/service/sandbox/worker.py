"""A worker's main loop: run one job after another until the daemon closes the socket."""

import os
import socket
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import TypeAdapter

from device_io.errors import InputError
from device_io.frozen import Frozen
from qgate.service.sandbox import messages
from qgate.service.sandbox.messages import LONGEST_SENTENCE, Confinement, Job, JobError, Setup

_JOBS: TypeAdapter[Job] = TypeAdapter(Job)
_WITHOUT = {
    "landlock": "Landlock is unavailable, so a worker can read and write the daemon's files",
    "seccomp": "seccomp is unavailable, so a worker can open sockets and start programs",
    "limits": "Resource limits are unavailable, so a worker can use all the memory",
}


def serve(scratch: Path, missing: Mapping[str, str]) -> None:
    """Talk to the daemon over standard input, which is one end of a socket pair."""
    with (
        suppress(EOFError, ConnectionError),
        open(0, "rb", buffering=0, closefd=False) as incoming,
        open(0, "wb", closefd=False) as outgoing,
    ):

        def reply(message: Frozen, payload: Sequence[messages.Bytes] = ()) -> None:
            messages.send(outgoing.write, message, payload)
            outgoing.flush()

        setup = Setup.model_validate_json(messages.receive(incoming.readinto, 0)[0])
        try:
            from qgate.service.sandbox.jobs import Jobs

            jobs = Jobs(setup, scratch)
        except Exception as error:  # noqa: BLE001 - There is no other way to tell the daemon.
            return reply(_job_error(error))
        reply(_confinement(missing, setup.forbidden))
        while True:
            text, payload = messages.receive(incoming.readinto, sys.maxsize)
            try:
                answer = jobs.run(_JOBS.validate_json(text), payload)
            except Exception as error:  # noqa: BLE001
                answer = _job_error(error), ()
            reply(*answer)
            del payload, answer  # Keep no patient's samples while idle.


def _job_error(error: Exception) -> JobError:
    match error:
        case InputError():
            return JobError(blame="input", code=error.code, message=str(error)[:LONGEST_SENTENCE])
        case MemoryError():
            return JobError(
                blame="input",
                code="too_large",
                message="the recording needs more memory than a worker may use; cut it shorter, "
                "or raise sandbox.memory_mb",
            )
        case _:
            message = f"{type(error).__name__}: {error}"[:LONGEST_SENTENCE]
            return JobError(blame="worker", code="internal", message=message)


def _confinement(missing: Mapping[str, str], forbidden: Sequence[str]) -> Confinement:
    """Test the sandbox by trying what it forbids: a kernel may accept a rule that has no effect."""
    missing = dict(missing)
    if any(_succeeds(_open, path) for path in forbidden):
        missing.setdefault("landlock", "the state folder is open to it; keep it apart from code")
    if _succeeds(lambda family: socket.socket(family).close(), socket.AF_INET):
        missing.setdefault("seccomp", "the filter was accepted but has no effect")
    return Confinement(
        **{layer: layer not in missing for layer in _WITHOUT},
        missing=tuple(f"{_WITHOUT[layer]} ({why})." for layer, why in missing.items()),
    )


def _open(path: str) -> None:
    os.close(os.open(path, os.O_RDONLY))


def _succeeds(attempt: Callable[..., None], argument: object) -> bool:
    try:
        attempt(argument)
    except OSError:
        return False
    return True
