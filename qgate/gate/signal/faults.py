"""Damage that can be seen in one sensor's samples, before the network runs."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from qgate.gate.assessment import Fault
from qgate.gate.policy import HEART_BAND_HZ, FaultRules
from qgate.gate.signal.arrays import quantile, runs
from qgate.gate.signal.filters import Audio

_UNCHANGED = 1e-6
"""A change under this share of the peak is rounding, left where silence was resampled."""
_RAIL = 0.005
"""How near to either extreme, as a share of the range, a sample counts as at the rail."""
_COARSE_STEPS = 8
_LONGEST_PAUSE_S = 2
_MAINS_HZ = (50, 60)
_HUM_WIDTH_HZ = 1.25
_HUM_FRAME_S = 2
_FINEST_HZ = 2000
_TINY = np.finfo(np.float32).tiny


@dataclass(frozen=True)
class Damage:
    """What is wrong with one sensor, and when."""

    throughout: tuple[Fault, ...]
    dropouts_s: NDArray[np.float64]
    """One row each: start and end."""
    railed_s: NDArray[np.float64]
    """The time of each inspected sample that is at a rail."""
    rate_hz: float
    step: float
    """The smallest change between neighbours: the converter's step, where there is one."""

    @classmethod
    def total(cls, fault: Fault) -> "Damage":
        return cls((fault,), np.empty((0, 2)), np.empty(0), rate_hz=1, step=0)

    def within(self, start_s: float, end_s: float, rules: FaultRules) -> tuple[Fault, ...]:
        found = self.throughout
        if self.dropouts_s[:, 0].searchsorted(end_s) > self.dropouts_s[:, 1].searchsorted(
            start_s, "right"
        ):
            found += ("dropouts",)
        first, last = self.railed_s.searchsorted([start_s, end_s])
        if last - first > rules.clipped_share * (end_s - start_s) * self.rate_hz:
            found += ("clipping",)
        return found


def inspect(samples: Audio, rate_hz: float, hummed: bool, rules: FaultRules) -> Damage:
    """Look over finite samples that are not all alike, scaled to a peak of 1.

    Faults are sought before resampling, which blurs them, but no finer than is needed.
    """
    stride = max(int(rate_hz // _FINEST_HZ), 1)
    samples, rate_hz = np.ascontiguousarray(samples[::stride]), rate_hz / stride
    low, high = samples.min(), samples.max()
    margin = _RAIL * (high - low)
    railed = (samples <= low + margin) | (samples >= high - margin)
    changes = np.abs(np.diff(samples))
    moving = changes > _UNCHANGED
    step = float(np.where(moving, changes, np.inf).min()) if moving.any() else 0

    held_s = runs(~moving & ~railed[1:]) / rate_hz
    lengths_s = held_s[:, 1] - held_s[:, 0]
    at_an_end = (held_s[:, 0] == 0) | (held_s[:, 1] == len(changes) / rate_hz)
    dropped = (lengths_s >= rules.dropout_s) & ~(at_an_end & (lengths_s <= rules.padding_s))
    if dropped.any() and _is_coarse(samples, moving, step):
        dropped &= lengths_s >= _LONGEST_PAUSE_S
    return Damage(
        throughout=("mains_hum",) if hummed else (),
        dropouts_s=held_s[dropped],
        railed_s=np.flatnonzero(railed) / rate_hz,
        rate_hz=rate_hz,
        step=step,
    )


def hum_shares(audio: Audio, rate_hz: int) -> NDArray[np.floating]:
    """By sensor, the share of the heart's band that lies in the lines of 50 or of 60 Hz mains."""
    length = _HUM_FRAME_S * rate_hz
    if audio.shape[1] < length:
        return np.zeros(len(audio))
    frames = audio[:, : audio.shape[1] // length * length].reshape(len(audio), -1, length)
    hann, bins, lines = _hum_plan(length)
    spectra = fft.rfft(frames * hann)[..., bins]
    # The median leaves out a knock, which would otherwise outweigh the hum around it.
    power = quantile(np.square(np.abs(spectra)).swapaxes(1, 2).copy(), 0.5)
    return np.asarray((power @ lines.T).max(axis=1) / (power.sum(axis=1) + _TINY))


@cache
def _hum_plan(length: int) -> tuple[Audio, slice, Audio]:
    """A window, the bins of the heart's band, and for each mains which of them hold its lines."""
    bins = slice(HEART_BAND_HZ[0] * _HUM_FRAME_S, HEART_BAND_HZ[1] * _HUM_FRAME_S)
    hz = np.arange(bins.start, bins.stop) / _HUM_FRAME_S
    lines = [np.abs(hz - np.round(hz / mains) * mains) <= _HUM_WIDTH_HZ for mains in _MAINS_HZ]
    return np.hanning(length).astype(np.float32), bins, np.array(lines, np.float32)


def _is_coarse(samples: Audio, moving: NDArray[np.bool_], step: float) -> bool:
    """Whether the converter is so coarse that it rests on one value between beats.

    That is no dropout. The noise floor accounts for what such a converter cannot hear.
    """
    away = np.abs(samples[1:][moving] - np.median(samples))
    return bool(step and np.median(away) < _COARSE_STEPS * step)
