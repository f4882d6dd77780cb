"""Tells systemd that the daemon is ready, alive or stopping. See sd_notify(3)."""

import asyncio
import os
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

_PINGS_PER_PERIOD = 3
"""Watchdog pings in each period, so that one late ping does not get the daemon killed."""


@dataclass(frozen=True)
class Notifier:
    """Sends notifications to systemd. Does nothing if systemd did not start the daemon."""

    address: str | None = None
    watchdog_s: float | None = None

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        address = environment.get("NOTIFY_SOCKET", "")
        if not address.startswith(("/", "@")):
            return cls()
        if address.startswith("@"):
            address = f"\0{address[1:]}"
        period_us = environment.get("WATCHDOG_USEC", "")
        ours = environment.get("WATCHDOG_PID") in (None, str(os.getpid()))
        return cls(address, int(period_us) / 1e6 if ours and period_us.isdecimal() else None)

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    async def keep_alive(self, well: Callable[[], bool]) -> None:
        """Ping the watchdog while `well()`. Run it on the serving loop, so a hang stops it."""
        while self.watchdog_s:
            if well():
                self._send("WATCHDOG=1")
            await asyncio.sleep(self.watchdog_s / _PINGS_PER_PERIOD)

    def _send(self, state: str) -> None:
        if self.address is None:
            return
        # If systemd cannot be told, its own timeouts decide what happens. Serving goes on.
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(state.encode(), socket.MSG_DONTWAIT, self.address)
