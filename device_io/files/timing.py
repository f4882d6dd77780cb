"""Separating a file's signals from the times and rates stored beside them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from device_io.errors import InputError
from device_io.files.clock import clock_rate
from device_io.files.contents import Track
from device_io.files.rate import Rate

_SHORTEST_RAMP = 32


def timed_signals(tracks: Sequence[Track], expected_hz: float | None) -> list[Track]:
    """The signals alone, each with the rate that the file gives for it, if it gives one."""
    tracks = [replace(track, kind="time") if _is_ramp(track) else track for track in tracks]
    signals = [track for track in tracks if track.kind not in ("time", "rate")]
    rates = [_stated(track) for track in tracks if track.kind == "rate"]
    # A signal's own rate is exact, and a time beside it is only a copy.
    if any(signal.rate is None for signal in signals):
        expected_hz = rates[0].hz if rates else expected_hz
        clocks = (clock_rate(track, expected_hz) for track in tracks if track.kind == "time")
        rates.extend(rate for rate in clocks if rate)
    for rate in rates[1:]:
        if not rate.admits(rates[0].hz):
            raise InputError(
                "contradictory_rate",
                f"the file gives its rate as both {rates[0].hz:g} and {rate.hz:g} Hz; remove the "
                "wrong one from it",
            )
    return [replace(signal, rate=signal.rate or next(iter(rates), None)) for signal in signals]


def _stated(track: Track) -> Rate:
    values = np.unique(track.values[np.isfinite(track.values)])
    if len(values) != 1:
        raise InputError(
            "contradictory_rate", f"{track.name!r} should hold one rate; it holds {len(values)}"
        )
    return Rate(float(values[0]))


def _is_ramp(track: Track) -> bool:
    """Whether a column that does not say what it is rises as only times and row numbers do."""
    values = track.values
    if track.kind or track.rate or len(values) < _SHORTEST_RAMP:
        return False
    stride = len(values) // _SHORTEST_RAMP
    return bool(np.all(values[stride:] > values[:-stride]))
