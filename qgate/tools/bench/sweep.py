"""Whether the sensors agree in amplitude and frequency over a sweep, stepped or smooth."""

from collections.abc import Sequence

import numpy as np
import soxr
from scipy import fft, signal

from device_io.errors import InputError
from qgate.analysis.tracks import RATE_HZ
from qgate.tools.bench.result import BAND_HZ, Sweep
from qgate.tools.bench.spectra import Values, decibels, peers, rounded

_STEP_HZ = 5
_FRAME, _HOP, _BINS = 250, 50, 1024
_SEARCHED_HZ = (14, 230)
_TONE_WIDTH_HZ = 10
_PURITY = 0.7
"""A frame holds a tone if this share of its power lies within that width of its peak."""
_LEAST_COVERED = 0.9


def compare_over_sweep(waves: Sequence[Values], rate_hz: float) -> tuple[Values, list[Sweep]]:
    """The steps that were heard, and how each sensor differs from its peers at them."""
    hz, amplitude, purity = np.stack([_tones(wave, rate_hz) for wave in waves], axis=1)
    # The clearer half of the sensors says what was played, so that a bad one cannot hide it.
    clearer = np.argsort(purity.mean(axis=1))[len(waves) // 2 :]
    played_hz = np.rint(np.median(hz[clearer], axis=0) / _STEP_HZ) * _STEP_HZ
    played_hz[np.median(purity[clearer], axis=0) < _PURITY] = np.nan
    wanted_hz = np.arange(BAND_HZ[0], BAND_HZ[1] + 1, _STEP_HZ, dtype=float)
    steps_hz = wanted_hz[np.isin(wanted_hz, played_hz)]
    if len(steps_hz) < _LEAST_COVERED * len(wanted_hz):
        raise InputError(
            "bad_bench",
            f"the sweep has a clear tone at only {len(steps_hz)} of its {len(wanted_hz)} steps; "
            f"play {BAND_HZ[0]} to {BAND_HZ[1]} Hz, louder, over 15 s or more",
        )

    def against_peers(by_frame: Values) -> Values:
        ratios = by_frame / peers(by_frame).clip(np.finfo(float).eps)
        return np.array([np.median(ratios[:, played_hz == step], axis=1) for step in steps_hz]).T

    return steps_hz, [
        Sweep(
            amplitude_difference=round(np.abs(gains - 1).max(), 3),
            frequency_difference=round(np.abs(pitches - 1).max(), 4),
            gains_db=rounded(decibels(gains**2)),
        )
        for gains, pitches in zip(against_peers(amplitude), against_peers(hz), strict=True)
    ]


def _tones(wave: Values, rate_hz: float) -> Values:
    """(3, frames): the frequency, the amplitude and the purity of each frame's strongest tone."""
    slow = soxr.resample(wave - wave.mean(), rate_hz, RATE_HZ)
    frames = np.lib.stride_tricks.sliding_window_view(slow, _FRAME)[::_HOP]
    hz = fft.rfftfreq(_BINS, 1 / RATE_HZ)
    searched = (hz >= _SEARCHED_HZ[0]) & (hz <= _SEARCHED_HZ[1])
    power = np.abs(fft.rfft(frames * signal.get_window("hann", _FRAME), _BINS)[:, searched]) ** 2
    hz, power = hz[searched], power.clip(np.finfo(float).tiny)
    tone = power * (np.abs(hz - hz[power.argmax(axis=1), np.newaxis]) <= _TONE_WIDTH_HZ)
    total = tone.sum(axis=1)
    return np.array([tone @ hz / total, np.sqrt(total), total / power.sum(axis=1)])
