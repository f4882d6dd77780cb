"""How often each caller may ask."""

import time

from qgate.service.problems import Refusal


class Rates:
    """A token bucket for each caller, so that one cannot use up another's share."""

    def __init__(self, per_s: float, burst: int) -> None:
        self._per_s, self._burst = per_s, burst
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, caller: str) -> None:
        now_s = time.monotonic()
        left, then_s = self._buckets.get(caller, (self._burst, now_s))
        left = min(self._burst, left + (now_s - then_s) * self._per_s)
        if left < 1:
            raise Refusal(
                "rate_limited",
                f"A token may make {self._per_s:g} requests a second. Wait, and try again.",
                retry_after_s=(1 - left) / self._per_s,
            )
        self._buckets[caller] = left - 1, now_s
