"""Simpler segmenters to compare with. Each takes one channel at 2 kHz and marks S1 and S2.

The two from papers follow their descriptions. Where those give no value, ours is marked.
"""

import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from device_io.simulator.heart import Segment
from models.corpus import RATE_HZ
from qgate.gate.signal.arrays import runs

Audio = NDArray[np.floating]


def biosppy(audio: Audio) -> list[Segment]:
    from biosppy.signals import pcg

    with warnings.catch_warnings(action="ignore"):
        try:
            peaks = pcg.find_peaks(audio, sampling_rate=RATE_HZ)["peaks"]
            sounds = pcg.identify_heart_sounds(peaks, sampling_rate=RATE_HZ)["heart_sounds"]
        except (ValueError, IndexError):  # It finds too few peaks to classify.
            return []
    return [
        (peak / RATE_HZ, peak / RATE_HZ, f"s{sound}")
        for peak, sound in zip(peaks, map(int, sounds), strict=True)
    ]


def peak_intervals(audio: Audio) -> list[Segment]:
    """The serial stethoscope's rule: threshold the peaks, drop clicks, compare the intervals."""
    size = np.abs(_band_passed(audio))
    # Ours: a peak must reach a quarter of the usual half-second maximum, and a click is a lesser
    # peak within 40% of the median interval.
    usual = np.median(ndimage.maximum_filter1d(size, RATE_HZ // 2))
    peaks, _ = signal.find_peaks(size, height=usual / 4, distance=RATE_HZ // 8)
    if len(peaks) > 2:
        apart = max(0.4 * np.median(np.diff(peaks)), RATE_HZ // 8)
        peaks, _ = signal.find_peaks(size, height=usual / 4, distance=apart)
    return _by_intervals(peaks / RATE_HZ)


def shannon_envelope(audio: Audio) -> list[Segment]:
    """The ring's third-order Shannon entropy over 20 ms, gated just above its mean.

    The ring tells S1 from S2 by the finger pulse. These data have none, so intervals do it.
    """
    size = np.abs(_band_passed(audio))
    # Ours: the scale, the smoothing over 50 ms, and joining sounds within 50 ms.
    cubed = (size / np.quantile(size, 0.995)).clip(1e-6, 1) ** 3
    entropy = ndimage.uniform_filter1d(-cubed * np.log(cubed), RATE_HZ // 50)
    smooth = ndimage.uniform_filter1d(entropy, RATE_HZ // 20)
    gate = ndimage.binary_closing(smooth > smooth.mean() + 0.01, np.ones(RATE_HZ // 20))
    return _by_intervals(runs(gate).mean(axis=1) / RATE_HZ)


BASELINES: dict[str, Callable[[Audio], list[Segment]]] = {
    "BioSPPy": biosppy,
    "Peak intervals": peak_intervals,
    "Shannon envelope": shannon_envelope,
}


def _band_passed(audio: Audio) -> Audio:
    band = signal.butter(2, (25, 200), "band", fs=RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(band, audio))


def _by_intervals(times_s: Audio) -> list[Segment]:
    """Diastole is the longer pause, so the sound after it is S1."""
    return [
        (at_s, at_s, "s1" if before > after else "s2")
        for at_s, (before, after) in zip(times_s[1:-1], pairwise(np.diff(times_s)), strict=True)
    ]
