"""One take: its status for clients, and the steps from its first sample to its record."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Literal

import structlog
from pydantic import Field

from device_io.errors import CodedError
from device_io.frozen import Frozen
from device_io.recording import Recording
from qgate.evidence.recorder import DecisionRequest
from qgate.gate.assessment import Assessment
from qgate.gate.live import LOOK_EVERY_S, LiveUpdate
from qgate.service.http.problems import Problem
from qgate.service.http.record_schemas import Decision
from qgate.service.recorder import AsyncRecorder
from qgate.service.sandbox.client import Workers
from qgate.service.sandbox.process import WorkerError
from qgate.service.takes.sources import PushedSource, SampleSource

TakeState = Literal["starting", "recording", "assessing", "done", "abandoned", "failed"]

Cause = Literal["cancelled", "stopping", "examination_closed"]

_journal = structlog.get_logger()


class TakeStatus(Frozen):
    """A take as it stands. It has ended once it is `done`, `abandoned` or `failed`."""

    id: str
    """The take's id, which is not that of its record."""
    state: TakeState = "starting"
    """How far it has come."""
    actor: str = Field(description="Who started it.")
    device: str | None
    """The name of its device's profile, if it has one."""
    site: str | None
    """Where on the chest, if that was given."""
    examination: str | None
    """The id of the examination whose try this is, if any."""
    duration_s: float
    """How long it is to record for. It may end sooner."""
    elapsed_s: float = Field(0, description="Of samples received.")
    received_bytes: int | None = Field(None, description="Of a pushed stream: the next offset.")
    live: LiveUpdate | None = None
    """The latest provisional guidance. Null until there is any."""
    decision: Decision | None = Field(
        None, description="Once it is `done`, and durable. An operator gets only their own."
    )
    problem: Problem | None = Field(None, description="Why it `failed`.")

    @property
    def is_collecting(self) -> bool:
        return self.state in ("starting", "recording")

    @property
    def has_ended(self) -> bool:
        return self.state in ("done", "abandoned", "failed")


class LiveTake:
    def __init__(self, order: DecisionRequest, status: TakeStatus) -> None:
        self.order = order
        self.status = status
        self._changed = asyncio.Event()

    def update(self, **changes: object) -> None:
        self.status = self.status.model_copy(update=changes)
        self._changed.set()
        self._changed = asyncio.Event()

    async def follow(self) -> AsyncIterator[TakeStatus]:
        """The status now, then after each change. A slow reader skips to the newest."""
        while True:
            status, changed = self.status, self._changed
            yield status
            if status.has_ended:
                return
            await changed.wait()

    async def ended(self) -> TakeStatus:
        while not self.status.has_ended:
            await self._changed.wait()
        return self.status


class TakeRunner:
    def __init__(
        self,
        take: LiveTake,
        source: SampleSource,
        workers: Workers,
        recorder: AsyncRecorder,
        *,
        end_early: bool,
    ) -> None:
        self.take, self.source = take, source
        self._workers, self._recorder, self._end_early = workers, recorder, end_early
        self._abandoned: tuple[Cause, str] | None = None

    def abandon(self, cause: Cause, actor: str) -> None:
        """Stop the take with no decision. Ignored once all samples are in: that try is kept."""
        if self.take.status.is_collecting and self._abandoned is None:
            self._abandoned = cause, actor
            self.source.stop()

    def show_progress(self, **changes: object) -> None:
        if self.take.status.is_collecting and (so_far := self.source.so_far) is not None:
            changes = {"state": "recording", "elapsed_s": round(so_far.duration_s, 3), **changes}
        if isinstance(self.source, PushedSource):
            changes["received_bytes"] = self.source.received_bytes
        self.take.update(**changes)

    async def to_end(self) -> dict[str, object]:
        """Run the take, log how it ended, and return its last status change. Never raises."""
        order, profile = self.take.order, self.source.profile
        stamp = profile.stamp if profile else None
        try:
            recording = await self._collect()
            if not self._abandoned:
                return {"state": "done", "decision": await self._decide(recording)}
        except Exception as error:  # noqa: BLE001 - reported in the take's status
            if not isinstance(error, CodedError):
                _journal.error("take_failed", take=self.take.status.id, exc_info=error)
            if not self._abandoned:
                await self._recorder.note_failed_take(order, stamp, error)
                return {"state": "failed", "problem": Problem.of(error)}
        cause, actor = self._abandoned
        await self._recorder.note_failed_take(replace(order, actor=actor), stamp, cause)
        return {"state": "abandoned"}

    async def _collect(self) -> Recording:
        guiding = asyncio.create_task(self._guide())
        try:
            return await self.source.collect()
        finally:
            guiding.cancel()

    async def _guide(self) -> None:
        looked_at = None
        while True:
            next_s = time.monotonic() + LOOK_EVERY_S
            so_far, live = self.source.so_far, self.take.status.live
            if so_far is not None and so_far is not looked_at and len(so_far.samples):
                looked_at = so_far
                try:
                    live = await asyncio.wrap_future(self._workers.look(so_far, live))
                except CodedError as error:  # Skip this update; the take goes on.
                    _journal.warning("look_failed", take=self.take.status.id, code=error.code)
            self.show_progress(live=live)
            if self._end_early and live and live.may_end:
                self.source.stop()
            await asyncio.sleep(next_s - time.monotonic())

    async def _decide(self, recording: Recording) -> Decision:
        self.show_progress(state="assessing", elapsed_s=round(recording.duration_s, 3))
        assessment = await self._assess(recording)
        record = await self._recorder.decide(self.take.order, recording, assessment)
        return Decision.just_signed(record.entry)

    async def _assess(self, recording: Recording) -> Assessment:
        """Assess the take, waiting if the queue is full: unlike an upload, it cannot be resent."""
        while True:
            try:
                return await asyncio.wrap_future(self._workers.assess(recording, live=True))
            except WorkerError as error:
                if error.code != "queue_full":
                    raise
            await asyncio.sleep(LOOK_EVERY_S)
