"""One take as its watchers see it."""

import asyncio
from collections.abc import AsyncIterator
from typing import Literal

from pydantic import Field

from device_io.frozen import Frozen
from qgate.gate.live_update import LiveUpdate
from qgate.service.clerk import Order
from qgate.service.problems import Problem
from qgate.service.views.records import Decision

TakeState = Literal["starting", "recording", "assessing", "done", "abandoned", "failed"]


class TakeStatus(Frozen):
    """A take as it stands. It has ended once it is `done`, `abandoned` or `failed`."""

    id: str
    state: TakeState = "starting"
    device: str | None
    site: str | None
    examination: str | None
    duration_s: float
    elapsed_s: float = Field(0, description="Of samples received.")
    received_bytes: int | None = Field(None, description="Of a pushed stream: the next offset.")
    live: LiveUpdate | None = None
    decision: Decision | None = Field(None, description="Once it is `done`, and durable.")
    problem: Problem | None = Field(None, description="Why it `failed`.")

    @property
    def is_collecting(self) -> bool:
        return self.state in ("starting", "recording")

    @property
    def has_ended(self) -> bool:
        return self.state in ("done", "abandoned", "failed")


class Take:
    def __init__(self, order: Order, status: TakeStatus) -> None:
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
