"""Whether samples come at their stated rate. If not, every time and heart rate would be wrong."""

from device_io.errors import DeviceError

_SLACK_S = 0.1
"""How unevenly a healthy link may deliver."""
_DRIFT = 0.01
"""How far a cheap oscillator may be from its stated rate."""
_PATIENCE_S = 0.5
"""A link that was only held up, and has its backlog to send, catches up within this."""


class Pace:
    """Compares each block's arrival with the time that its samples account for."""

    def __init__(self, rate_hz: float, *, rate_is_confirmed: bool) -> None:
        self._rate_hz = rate_hz
        self._rate_is_confirmed = rate_is_confirmed
        self._frames = 0
        self._start_s: float | None = None
        self._first_frames = 0
        self._usual_lag_s = float("inf")
        self._least_lag_s = float("inf")
        self._off_since_s: float | None = None

    def note(self, frames: int, arrival_s: float) -> None:
        if self._start_s is None:
            self._start_s, self._first_frames = arrival_s, frames
        self._frames += frames
        elapsed_s = arrival_s - self._start_s
        lag_s = elapsed_s - self._frames / self._rate_hz
        self._least_lag_s = min(self._least_lag_s, lag_s)
        if elapsed_s <= _PATIENCE_S:
            # What had queued up before the take comes in a burst, and says nothing of the rate.
            self._usual_lag_s = self._least_lag_s

        allowed_s = _SLACK_S + _DRIFT * elapsed_s
        is_slow = lag_s > self._least_lag_s + allowed_s
        is_fast = lag_s < self._usual_lag_s - allowed_s and not self._rate_is_confirmed
        if not (is_slow or is_fast):
            self._off_since_s = None
        elif self._off_since_s is None:
            self._off_since_s = elapsed_s
        elif elapsed_s - self._off_since_s > _PATIENCE_S:
            measured_hz = (self._frames - self._first_frames) / elapsed_s
            raise DeviceError(
                "slow_link" if is_slow else "fast_link",
                f"about {measured_hz:.0f} samples came each second, not {self._rate_hz:g}",
            )
