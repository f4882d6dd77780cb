"""A sensor against a reference device that heard the same sound at the same time."""

import numpy as np
import soxr
from scipy import ndimage, signal

from qgate.analysis.tracks import RATE_HZ, band_passed
from qgate.tools.bench.result import BAND_HZ, Comparison
from qgate.tools.bench.spectra import Values, decibels

_FRAME_MS = 100
_LOUDEST_SHARE = 0.25
"""Levels are compared where there is sound. Between sounds they would compare the two noises."""
_LIMITS_SD = 1.96
_FINER = 8
"""Half a millisecond is a tenth of a wave at 200 Hz, so the lag is found more finely."""


def in_band(wave: Values, rate_hz: float) -> Values:
    return band_passed(soxr.resample(wave - wave.mean(), rate_hz, RATE_HZ), BAND_HZ, order=4)


def compare(sensor: Values, reference: Values) -> Comparison:
    """Both are `in_band`. The takes need not start together, but must overlap by half."""
    lag_ms = _lag_ms(sensor, reference)
    at = np.arange(len(reference)) + lag_ms
    shared = (at >= 0) & (at <= len(sensor) - 1)
    pair = np.array([ndimage.map_coordinates(sensor, [at[shared]]), reference[shared]])

    frames = pair.shape[1] // _FRAME_MS
    framed = pair[:, : frames * _FRAME_MS].reshape(2, frames, _FRAME_MS)
    levels_db = decibels(np.square(framed).mean(axis=2))
    means_db = levels_db.mean(axis=0)
    loud = means_db >= np.quantile(means_db, 1 - _LOUDEST_SHARE)
    differences_db = (levels_db[0] - levels_db[1])[loud]
    bias_db, reach_db = differences_db.mean(), _LIMITS_SD * differences_db.std(ddof=1)
    return Comparison(
        correlation=round(np.corrcoef(pair)[0, 1], 3),
        lag_s=round(lag_ms / RATE_HZ, 3),
        bias_db=round(bias_db, 1),
        lower_db=round(bias_db - reach_db, 1),
        upper_db=round(bias_db + reach_db, 1),
    )


def _lag_ms(sensor: Values, reference: Values) -> float:
    products = signal.correlate(sensor, reference, method="fft")
    likeness = np.abs(signal.resample_poly(products, _FINER, 1))
    lags_ms = np.arange(len(likeness)) / _FINER - (len(reference) - 1)
    overlap_ms = np.minimum(len(sensor) - lags_ms, len(reference) + lags_ms)
    enough = overlap_ms >= min(len(sensor), len(reference)) / 2
    return float(lags_ms[enough][likeness[enough].argmax()])
