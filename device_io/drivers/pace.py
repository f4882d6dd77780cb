"""Checks that samples come at their stated rate. If they do not, the heart rate would be wrong.

The lag is the time elapsed, less the time that the samples so far account for. Lag alone is no
fault: samples that wait in a buffer arrive late but whole. Lag is a fault when nothing explains
it, because samples were then lost, or were never taken at the stated rate.
"""

from collections.abc import Callable

from device_io.errors import DeviceError

_JITTER_S = 0.1
"""How unevenly a healthy link may deliver."""
_DRIFT = 0.01
"""How far a cheap oscillator may be from its stated rate."""
_PATIENCE_S = 0.5
"""How long the lag may be out of bounds."""
_PAUSE_S = 0.12
"""Lag that grows by this much from one block to the next comes from a pause in the link."""
_RECOVERY_S = 2.0
"""How long after a pause the lag must be seen to shrink. A nearly full link catches up slowly."""
_LONGEST_LAG_S = 1.5


class PaceCheck:
    """Compares each block's arrival with the time that its samples account for.

    Args:
        rate_hz: The stated rate.
        rate_is_confirmed: The device itself gave the rate, so it may deliver early.
        backlog: Asks the device how many frames wait in its buffer. It is called only when late.
    """

    def __init__(
        self, rate_hz: float, *, rate_is_confirmed: bool, backlog: Callable[[], int] | None = None
    ) -> None:
        self._rate_hz, self._rate_is_confirmed, self._backlog = rate_hz, rate_is_confirmed, backlog
        self._frames = self._first_frames = 0
        self._start_s: float | None = None
        self._last_lag_s = self._least_lag_s = self._opening_lag_s = float("inf")
        self._out_of_bounds: list[tuple[float, float]] = []
        """The elapsed time and the lag of each block, since the lag left its bounds or jumped."""
        self._paused = False

    @property
    def loss_is_possible(self) -> bool:
        """Whether samples are still late after a pause, on a link with no counter to show loss."""
        return self._paused and not self._rate_is_confirmed

    def note(self, frames: int, arrival_s: float) -> None:
        """Count a block. Raises `DeviceError` if the link is too slow or too fast."""
        if self._start_s is None:
            self._start_s, self._first_frames = arrival_s, frames
        self._frames += frames
        elapsed_s = arrival_s - self._start_s
        lag_s = elapsed_s - self._frames / self._rate_hz
        self._least_lag_s = min(self._least_lag_s, lag_s)
        if elapsed_s <= _PATIENCE_S:
            # Samples that were queued before the take come in a burst, which is not a fast link.
            self._opening_lag_s = self._least_lag_s

        allowed_s = _JITTER_S + _DRIFT * elapsed_s
        is_early = lag_s < self._opening_lag_s - allowed_s and not self._rate_is_confirmed
        if self._backlog and lag_s > self._least_lag_s + allowed_s:
            lag_s -= self._backlog() / self._rate_hz
        is_late = lag_s > self._least_lag_s + allowed_s
        jump_s, self._last_lag_s = lag_s - self._last_lag_s, lag_s

        if not (is_late or is_early):
            self._out_of_bounds, self._paused = [], False
            return
        if is_late and jump_s > _PAUSE_S:
            self._out_of_bounds, self._paused = [], True
        self._out_of_bounds.append((elapsed_s, lag_s))
        if lag_s > self._least_lag_s + _LONGEST_LAG_S or not self._may_recover():
            measured_hz = (self._frames - self._first_frames) / elapsed_s
            raise DeviceError(
                "slow_link" if is_late else "fast_link",
                f"about {measured_hz:.0f} samples came each second, not {self._rate_hz:g}",
            )

    def _may_recover(self) -> bool:
        (first_s, _), (last_s, _) = self._out_of_bounds[0], self._out_of_bounds[-1]
        if last_s - first_s <= (_RECOVERY_S if self._paused else _PATIENCE_S):
            return True
        # Jitter only ever adds to the lag, so the least lag of each half shows the trend.
        half_s = (last_s - first_s) / 2
        before_s = min(lag_s for at_s, lag_s in self._out_of_bounds if at_s <= first_s + half_s)
        after_s = min(lag_s for at_s, lag_s in self._out_of_bounds if at_s > first_s + half_s)
        return self._paused and after_s < before_s - _DRIFT * half_s
