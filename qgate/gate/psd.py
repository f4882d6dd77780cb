"""The power spectral density of one state: what repeats in its sections, beat after beat."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal

from qgate.gate.conditioning import RATE_HZ
from qgate.gate.policy import SnrRules
from qgate.gate.quantile import quantile

WINDOW = 80
"""40 ms, in samples."""
FEWEST_SECTIONS = 3
"""With fewer, a median cannot outvote one bad section."""
_STEP = WINDOW // 2

Audio = NDArray[np.float32]
Spans = NDArray[np.intp]


def state_psd(
    audio: Audio, spans: Spans, hz: tuple[float, ...], rules: SnrRules, *, align: bool
) -> NDArray[np.float64]:
    """(sensors, frequencies) for the sections at `spans`. NaN where too few are left."""
    psd = np.full((len(audio), len(hz)), np.nan)
    if len(spans) < FEWEST_SECTIONS:
        return psd
    # Sensors that keep the same sections, as most do, are measured together.
    alike: dict[tuple[bool, ...], list[int]] = {}
    for sensor, kept in enumerate(_without_spikes(audio, spans, rules).tolist()):
        alike.setdefault(tuple(kept), []).append(sensor)
    for kept, sensors in alike.items():
        if sum(kept) >= FEWEST_SECTIONS:
            max_shift = round(rules.max_shift_s * RATE_HZ) if align else 0
            sections = _cut(audio, np.array(sensors), spans[list(kept)], max_shift)
            psd[sensors] = quantile(_spectrograms(sections, hz), 0.5, axis=1).mean(axis=1)
    return psd


def _without_spikes(audio: Audio, spans: Spans, rules: SnrRules) -> NDArray[np.bool_]:
    """(sensors, sections): true for a section whose peak is in keeping with the state's."""
    sizes = np.abs(np.concatenate([audio[:, start:end] for start, end in spans], axis=1))
    lengths = spans[:, 1] - spans[:, 0]
    peaks = np.maximum.reduceat(sizes, lengths.cumsum() - lengths, axis=1)
    usual = quantile(sizes, rules.spike_quantile)[:, np.newaxis]
    return np.asarray(peaks <= rules.spike_factor * usual)


def _cut(audio: Audio, sensors: Spans, spans: Spans, max_shift: int) -> Audio:
    """(sensors, sections, samples): aligned, then padded or cut to the lower quartile length."""
    lengths = spans[:, 1] - spans[:, 0]
    length = max(int(quantile(lengths.astype(float), 0.25)), WINDOW)
    own = np.arange(length) < lengths[:, np.newaxis]
    reach = spans[:, :1] + np.arange(-max_shift, length + max_shift)
    wide = np.array([audio[sensor].take(reach, mode="clip") for sensor in sensors])
    if not max_shift:
        return np.asarray(wide * own)

    # The section of median energy is the template: it is neither a knock nor a missed beat.
    unshifted = wide[..., max_shift:-max_shift] * own
    middle = np.square(unshifted).sum(axis=-1).argsort(axis=1, kind="stable")[:, len(spans) // 2]
    template = unshifted[np.arange(len(sensors)), middle]
    template -= template.mean(axis=-1, keepdims=True)
    size = fft.next_fast_len(wide.shape[-1], real=True)
    product = fft.rfft(wide, size) * fft.rfft(template, size).conj()[:, np.newaxis]
    shifts = fft.irfft(product, size)[..., : 2 * max_shift + 1].argmax(axis=-1)
    rows, columns = np.indices(shifts.shape)
    return np.asarray(sliding_window_view(wide, length, axis=-1)[rows, columns, shifts] * own)


def _spectrograms(sections: Audio, hz: tuple[float, ...]) -> Audio:
    frames = sliding_window_view(sections, WINDOW, axis=-1)[..., ::_STEP, :]
    squares = np.square(frames.reshape(-1, WINDOW) @ _fourier_basis(hz))
    power: Audio = squares[:, : len(hz)] + squares[:, len(hz) :]
    return power.reshape(*frames.shape[:-1], len(hz))


@cache
def _fourier_basis(hz: tuple[float, ...]) -> Audio:
    """Hann-weighted cosines, then sines, scaled to give a one-sided density."""
    hann = signal.get_window("hann", WINDOW)[:, np.newaxis]
    angle = 2 * np.pi * np.outer(np.arange(WINDOW), hz) / RATE_HZ
    basis = hann * np.hstack([np.cos(angle), np.sin(angle)])
    basis -= basis.mean(axis=0)  # The same as taking each frame's mean from it.
    return np.asarray(basis * np.sqrt(2 / (RATE_HZ * np.square(hann).sum())), dtype=np.float32)
