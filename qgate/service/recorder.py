"""The daemon's dealings with the log, kept off the loop that serves requests."""

import asyncio
import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import structlog
from pydantic import BaseModel

from device_io.errors import CodedError, InputError
from device_io.recording import Recording
from qgate.evidence.errors import StateError
from qgate.evidence.examination import Protocol
from qgate.evidence.formats.entry import IdempotencyRecord, canonical_json
from qgate.evidence.formats.events import EventKind
from qgate.evidence.ledger import Ledger, Record
from qgate.evidence.storage import database
from qgate.evidence.storage.writer import SYSTEM_ACTOR
from qgate.evidence.verification.reader import LogReader, read_log
from qgate.gate.assessment import Assessment
from qgate.gate.model import Model
from qgate.gate.policy import Policy
from qgate.service.monitoring import Metrics

_MERGE_BYTES = 4 * 2**20

T = TypeVar("T")
_journal = structlog.get_logger()


@dataclass(frozen=True)
class DecisionRequest:
    """Who asks for a decision, and what it is of."""

    actor: str
    site: str | None = None
    subject: str | None = None
    examination: str | None = None
    request: IdempotencyRecord | None = None
    protocol: Protocol | None = None
    """The examination's, once `AsyncRecorder.admit` has looked it up."""


def idempotency_record(
    actor: str, key: str | None, action: str, asked: BaseModel, body: bytes = b""
) -> IdempotencyRecord | None:
    """Each caller's keys are their own, so two cannot clash."""
    if key is None:
        return None
    # Without defaults, so that an option added by a later release changes no earlier mark.
    options = asked.model_dump(mode="json", exclude_defaults=True)
    content = hashlib.sha256(canonical_json([action, options]))
    content.update(body)
    key_sha256 = hashlib.sha256(canonical_json([actor, key])).hexdigest()
    return IdempotencyRecord(key_sha256=key_sha256, content_sha256=content.hexdigest())


class AsyncRecorder:
    def __init__(self, ledger: Ledger, policy: Policy, model: Model, metrics: Metrics) -> None:
        self.ledger = ledger
        self._policy, self._model, self._metrics = policy, model, metrics
        # One thread, since writers that meet at SQLite's lock poll for it, and in no fair order.
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="log")
        self._last_write_failed = False
        self._unmerged_bytes = 0

    def close(self) -> None:
        self._writer.shutdown()

    async def read(self, question: Callable[[LogReader], T]) -> T:
        def ask() -> T:
            with read_log(self.ledger.state) as log:
                return question(log)

        return await asyncio.to_thread(ask)

    async def write(self, change: Callable[[Ledger], T]) -> T:
        try:
            done = await asyncio.wrap_future(self._writer.submit(change, self.ledger))
        except StateError:
            self._last_write_failed = True
            raise
        self._last_write_failed = False
        return done

    async def require_writable(self) -> None:
        """After a failed write, find out whether the fault has gone."""
        if self._last_write_failed:
            await self.write(_sign_head_again)

    async def admit(self, order: DecisionRequest) -> DecisionRequest | Record:
        """The record that answered this request before, or else the order, checked and completed.

        The ledger checks again as it writes. This is so that nobody records for nothing.
        """
        if order.request is None and order.examination is None:
            return order
        return await self.read(lambda log: _admit(log, order))

    async def decide(
        self, order: DecisionRequest, recording: Recording, assessment: Assessment
    ) -> Record:
        record = await self.write(
            lambda ledger: ledger.record_decision(
                recording,
                assessment,
                self._policy,
                self._model,
                site=order.site,
                subject=order.subject,
                actor=order.actor,
                examination=order.examination,
                request=order.request,
            )
        )
        if not record.repeated:
            self._metrics.count_decision(assessment, recording.origin)
            self._tidy_after(recording)
        return record

    async def note(
        self,
        kind: EventKind,
        details: Mapping[str, object],
        *,
        actor: str = SYSTEM_ACTOR,
        subject: str | None = None,
    ) -> None:
        """Log what has already happened, and so cannot be refused if the log fails."""
        try:
            await self.write(
                lambda log: log.record_event(kind, details, subject=subject, actor=actor)
            )
        except CodedError as error:
            _journal.error("event_not_logged", kind=kind, code=error.code, detail=str(error))

    def _tidy_after(self, recording: Recording) -> None:
        """Do now, with nobody waiting, what SQLite would otherwise do within a later commit."""
        self._unmerged_bytes += recording.samples.nbytes
        if self._unmerged_bytes > _MERGE_BYTES:
            self._unmerged_bytes = 0
            # If it fails nothing is lost, and the next write reports the fault.
            self._writer.submit(database.merge_journal, self.ledger.state.log_file)


def _admit(log: LogReader, order: DecisionRequest) -> DecisionRequest | Record:
    if order.request and (earlier := log.answer_to(order.request)):
        return Record(earlier, repeated=True)
    if order.examination is None:
        return order
    examination = log.examination(order.examination)
    due, _ = examination.next_step(order.site, order.subject)
    if order.site is None:
        # Otherwise a recording that was sent twice would be filed under the next site.
        raise InputError("out_of_order", f"In an examination, name the `site`. {due!r} is due.")
    return replace(order, subject=examination.opened.subject, protocol=examination.protocol)


def _sign_head_again(ledger: Ledger) -> None:
    with ledger.state.writing():
        pass
