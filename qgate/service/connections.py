"""Connections that ask for nothing. They need no token, so they must not be able to pile up."""

import asyncio
import time

from uvicorn.protocols.http.h11_impl import H11Protocol, RequestResponseCycle

_MOST = 512
"""Half of the files that a service may usually hold open. The log needs some of the rest."""


class Connection(H11Protocol):
    """Uvicorn's own patience starts only after a first answer, and any byte at all ends it."""

    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_request()
        if len(self.connections) > _MOST:
            idle = (c for c in self.connections if isinstance(c, Connection) and c.is_idle)
            min(idle, key=lambda each: each.idle_since_s).transport.close()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._await_request()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_waiting()

    @property
    def is_idle(self) -> bool:
        latest: RequestResponseCycle | None = self.cycle
        has_request = latest is not None and not latest.response_complete
        return not (has_request or self.transport.is_closing())

    def _await_request(self) -> None:
        self._stop_waiting()
        self.idle_since_s = time.monotonic()
        self._timer = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)

    def _stop_waiting(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _close_if_idle(self) -> None:
        if self.is_idle:
            self.transport.close()
