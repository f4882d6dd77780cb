"""Logs refused requests as periodic counts, so that a flood of them cannot fill the audit log."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping

REFUSED = frozenset({401, 403, 408, 413, 421, 429})
"""The statuses of requests that are counted here, and not logged one by one."""
_PAUSE_S = 60


class RefusalLog:
    """Logs the first refusal at once, then a count of later ones at most once a minute."""

    def __init__(self, log: Callable[[Mapping[str, object]], Awaitable[None]]) -> None:
        self._log = log
        self._codes: Counter[str] = Counter()
        self._callers: Counter[str] = Counter()
        self._any = asyncio.Event()

    def note(self, code: str, caller: str | None) -> None:
        """Count a refusal by its error code and token name. No text from the request is kept."""
        self._codes[code] += 1
        if caller:
            self._callers[caller] += 1
        self._any.set()

    async def keep_logging(self) -> None:
        while True:
            await self._any.wait()
            await self.flush()
            await asyncio.sleep(_PAUSE_S)

    async def flush(self) -> None:
        details = {"codes": dict(self._codes), "callers": dict(self._callers)}
        self._codes.clear()
        self._callers.clear()
        self._any.clear()
        if details["codes"]:
            await self._log(details)
