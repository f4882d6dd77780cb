"""Logs what the daemon's routes give out of patients' data, before the answer leaves.

A router declares `LOGS_READINGS`, and the code that reads calls `note_reading`. A repeat by the
same person within the hour is not logged again, so that polling cannot flood the log.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextvars import ContextVar
from typing import NamedTuple

import structlog
from fastapi import Depends, Request

from qgate.audit.access import log_access
from qgate.evidence.errors import StateError
from qgate.evidence.formats.entry import timestamp
from qgate.service.recorder import AsyncRecorder

JOINED_S = 3600

_journal = structlog.get_logger()


class _Reading(NamedTuple):
    what: str
    record: str
    unless_by: str | None


_noted: ContextVar[list[_Reading]] = ContextVar("readings")


def note_reading(what: str, record: str, *, unless_by: str | None = None) -> None:
    """Note that this request's answer holds this of a record. `unless_by` names who wrote it."""
    _noted.get([]).append(_Reading(what, record, unless_by))


class AccessLog:
    """A reading that cannot be logged, as on a full disk, is allowed and waits in memory."""

    def __init__(self, recorder: AsyncRecorder) -> None:
        self._recorder, self._turn = recorder, asyncio.Lock()
        self._seen_s: dict[tuple[str, str, str], float] = {}
        self._waiting: dict[tuple[str, str, str], list[str]] = defaultdict(list)

    async def log(self, actor: str, readings: Iterable[_Reading]) -> None:
        now_s, at = time.monotonic(), timestamp(self._recorder.ledger.state.clock())
        while self._seen_s and now_s - self._seen_s[oldest := next(iter(self._seen_s))] > JOINED_S:
            del self._seen_s[oldest]
        for what, record, unless_by in readings:
            if actor != unless_by and (actor, what, record) not in self._seen_s:
                self._seen_s[actor, what, record] = now_s
                self._waiting[actor, what, at].append(record)
        await self.flush()

    async def flush(self) -> None:
        async with self._turn:  # So that a repeat waits until the first reading is on the disk.
            try:
                while self._waiting:
                    await self._write(*next(iter(self._waiting)))
            except StateError as error:
                _journal.error("event_not_logged", kind="access", code=error.code)

    async def _write(self, actor: str, what: str, at: str) -> None:
        records = self._waiting[actor, what, at]
        await self._recorder.write(lambda log: log_access(log.state, actor, what, records, at=at))
        del self._waiting[actor, what, at]


async def _logging(request: Request) -> AsyncIterator[None]:
    _noted.set(readings := list[_Reading]())
    yield
    if readings:
        await request.app.state.daemon.access.log(request.state.caller.name, readings)


LOGS_READINGS = Depends(_logging, scope="function")
