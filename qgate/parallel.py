"""Doing one piece of work on many inputs, on several cores if asked, with the results in order."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import TypeVar

from device_io.errors import CodedError

_QUEUED_PER_JOB = 4

Input = TypeVar("Input")
Result = TypeVar("Result")


def in_order(
    work: Callable[[Input], Result], inputs: Iterable[Input], jobs: int
) -> Generator[Result]:
    """Only a few inputs are taken ahead of the results, so they need not all fit in memory."""
    if jobs <= 1:
        yield from map(work, inputs)
        return
    # Forking is POSIX-only, and unsafe once onnxruntime has been loaded.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    queued: deque[Future[Result]] = deque()
    try:
        for each in inputs:
            queued.append(pool.submit(work, each))
            if len(queued) >= _QUEUED_PER_JOB * jobs:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    except BrokenExecutor as error:
        raise CodedError(
            "worker_died",
            "a job was killed, most likely for want of memory; run it again with fewer --jobs",
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)
