"""The rate that a column of times implies."""

from dataclasses import replace

import numpy as np

from device_io.errors import InputError
from device_io.files.contents import Track
from device_io.files.names import time_unit_s
from device_io.files.rate import Rate
from device_io.limits import MAX_RATE_HZ, MIN_RATE_HZ

_CLOCK_ERROR = 0.005
"""A logger's clock and the converter's may each be off by this share."""
_WANDER_S = 0.05
_SMALLEST_SPAN, _LARGEST_TIME = 1e-9, 1e20
_UNITS_S = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


def clock_rate(clock: Track, expected_hz: float | None) -> Rate | None:
    """The rate of evenly spaced times; None if they only count rows and `expected_hz` must do."""
    times = clock.values.astype(np.float64)
    if len(times) < 2:
        return None
    if not np.all(np.abs(times) < _LARGEST_TIME) or times[-1] - times[0] < _SMALLEST_SPAN:
        raise InputError(
            "uneven_time", "the time column has blanks or wild values, or does not rise; mend it"
        )
    rows = np.arange(len(times)) - (len(times) - 1) / 2
    centred = (times - times[0]) - np.mean(times - times[0])
    step = float(np.sum(rows * centred) / np.sum(rows * rows))
    wander = float(np.abs(centred - step * rows).max())
    _refuse_jumps(times, step)

    unit_s = time_unit_s(clock.name or "")
    if unit_s is None:
        if np.all(np.diff(times) == 1):
            return None
        unit_s = _unstated_unit_s(step, expected_hz)
    if wander * unit_s > _WANDER_S:
        raise InputError(
            "uneven_time",
            f"the times stray {wander * unit_s:.3g} s from even spacing; samples must come at "
            "a steady rate",
        )
    rate = Rate.from_step(step * unit_s, error_s=2 * wander * unit_s / len(times))
    return replace(rate, tolerance_hz=max(rate.tolerance_hz, _CLOCK_ERROR * rate.hz))


def _refuse_jumps(times: np.ndarray, step: float) -> None:
    """Tell lost rows from jitter: a jump stands far outside the column's usual unevenness."""
    steps = np.diff(times)
    errors = np.abs(steps - np.median(steps))
    worst = int(errors.argmax())
    if step <= 0 or errors[worst] > step / 2 + 4 * np.quantile(errors, 0.99):
        raise InputError(
            "uneven_time",
            f"time jumps from {times[worst]:.10g} to {times[worst + 1]:.10g} at sample "
            f"{worst + 2}, so samples are missing or out of order; keep one unbroken stretch",
        )


def _unstated_unit_s(step: float, expected_hz: float | None) -> float:
    """Seconds, unless another unit is borne out by a rate that someone has stated."""
    for unit, unit_s in _UNITS_S.items():
        hz = 1 / (step * unit_s)
        if not 0.99 * MIN_RATE_HZ <= hz <= 1.01 * MAX_RATE_HZ:
            continue
        if unit_s == 1 or expected_hz is not None:
            return unit_s
        raise InputError(
            "unknown_rate",
            f"the time column has no unit; if it is in {unit}, pass --rate {hz:.0f}",
        )
    return 1.0
