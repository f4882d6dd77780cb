"""The power spectral density of one state: what repeats in its sections, beat after beat."""

from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from qgate.gate.policy import SnrRules
from qgate.gate.signal.arrays import quantile, quantile_of_kept
from qgate.gate.signal.conditioning import RATE_HZ
from qgate.gate.signal.filters import Audio, fourier_basis

WINDOW = 80
"""40 ms, in samples."""
FEWEST_SECTIONS = 3
"""The fewest sections whose median is safe from one bad section."""
_STEP = WINDOW // 2

Spans = NDArray[np.intp]
Kept = NDArray[np.bool_]
Counts = NDArray[np.intp]


class Sections:
    """Every section of one state, for several sensors. Each window measures a slice of them.

    Windows overlap by nine tenths, so whatever does not depend on the window is computed once.
    """

    def __init__(
        self, audio: Audio, spans: Spans, hz: tuple[float, ...], rules: SnrRules, *, align: bool
    ) -> None:
        self._hz, self._rules = hz, rules
        self._max_shift = shift = round(rules.max_shift_s * RATE_HZ) if align else 0
        self._lengths = spans[:, 1] - spans[:, 0]
        self._offsets = np.append(0, self._lengths.cumsum())
        width = _STEP * -(-self._lengths.max(initial=WINDOW) // _STEP)
        self._own = np.arange(width) < self._lengths[:, np.newaxis]
        self._wide = audio.take(spans[:, :1] + np.arange(-shift, width + shift), 1, mode="clip")
        self._unshifted = self._wide[..., shift : shift + width] * self._own
        self._sizes = np.abs(np.hstack([audio[:, :0], *(audio[:, a:b] for a, b in spans)]))
        self._peaks = np.maximum.reduceat(self._sizes, self._offsets[:-1], axis=1)

    def psd(self, some: slice) -> NDArray[np.float64]:
        """(sensors, frequencies). NaN where too few sections are left."""
        sensors = len(self._wide)
        if some.stop - some.start < FEWEST_SECTIONS:
            return np.full((sensors, len(self._hz)), np.nan)
        kept = self._without_spikes(some)
        enough = kept.sum(axis=1, keepdims=True) >= FEWEST_SECTIONS
        kept |= ~enough  # Any figure will do for these sensors, as it is thrown away.
        lengths = self._common_lengths(some, kept)
        frames = lengths[:, np.newaxis] // _STEP - 1
        if self._max_shift:
            power = _spectrograms(self._aligned(some, kept, lengths), self._hz)
        else:
            power = self._unshifted_power[:, : frames.max(), :, some]
        median = quantile_of_kept(power.reshape(sensors, -1, kept.shape[1]), kept, 0.5)
        weights = (np.arange(power.shape[1]) < frames) / frames
        psd = np.einsum("sf,sfb->sb", weights, median.reshape(power.shape[:3]))
        return np.where(enough, psd, np.nan)

    def cut(self, some: slice, sensor: int) -> Audio:
        """(sections, samples): the sections from which `psd` takes one sensor's figure."""
        kept = self._without_spikes(some)
        lengths = self._common_lengths(some, kept)
        cut = self._aligned(some, kept, lengths) if self._max_shift else self._unshifted[:, some]
        return cut[sensor, kept[sensor], : lengths[sensor]]

    def _without_spikes(self, some: slice) -> Kept:
        """(sensors, sections): true for a section whose peak is in keeping with the state's."""
        sizes = self._sizes[:, self._offsets[some.start] : self._offsets[some.stop]]
        needed = self._peaks[:, some] / self._rules.spike_factor
        kept = np.ones(needed.shape, bool)
        above_quantile = (1 - self._rules.spike_quantile) * sizes.shape[1] + 2
        for sensor, most in enumerate(needed.max(axis=1)):
            # Counting is far quicker than ranking, and mostly shows that there is no spike.
            if np.count_nonzero(sizes[sensor] >= most) < above_quantile:
                kept[sensor] = needed[sensor] <= quantile(sizes[sensor], self._rules.spike_quantile)
        if self._rules.keep_repeated_spikes:
            kept[kept.sum(axis=1) < FEWEST_SECTIONS] = True
        return kept

    def _common_lengths(self, some: slice, kept: Kept) -> Counts:
        """By sensor, the lower quartile of the lengths, and no less than one window."""
        lengths = self._lengths[some] + np.zeros((len(kept), 1, 1))
        return np.maximum(quantile_of_kept(lengths, kept, 0.25)[:, 0].astype(np.intp), WINDOW)

    def _aligned(self, some: slice, kept: Kept, lengths: Counts) -> Audio:
        """(sensors, sections, samples), each shifted to where it best matches a template."""
        sensors, width = np.arange(len(kept)), lengths.max()
        inside = np.arange(width) < lengths[:, np.newaxis]
        sections = self._unshifted[:, some, :width]
        # The section of median energy is the template: it is neither a knock nor a missed beat.
        energies = np.where(kept, (np.square(sections) @ inside[..., np.newaxis])[..., 0], np.inf)
        middle = energies.argsort(axis=1, kind="stable")[sensors, kept.sum(axis=1) // 2]
        template = sections[sensors, middle]
        template = inside * (template - template.mean(axis=1, where=inside, keepdims=True))

        size = self._transform_size
        product = self._spectra[:, some] * fft.rfft(template, size).conj()[:, np.newaxis]
        shifts = fft.irfft(product, size)[..., : 2 * self._max_shift + 1].argmax(axis=-1)
        shifted = self._shifted[sensors[:, np.newaxis], np.arange(some.start, some.stop), shifts]
        return np.asarray(shifted * self._own[some])[..., : _STEP * -(-width // _STEP)]

    @cached_property
    def _unshifted_power(self) -> Audio:
        return _spectrograms(self._unshifted, self._hz)

    @cached_property
    def _transform_size(self) -> int:
        return int(fft.next_fast_len(self._wide.shape[-1], real=True))

    @cached_property
    def _spectra(self) -> NDArray[np.complex64]:
        return np.asarray(fft.rfft(self._wide, self._transform_size))

    @cached_property
    def _shifted(self) -> Audio:
        return sliding_window_view(self._wide, self._own.shape[1], axis=-1)


def _spectrograms(sections: Audio, hz: tuple[float, ...]) -> Audio:
    """(sensors, frames, frequencies, sections). A frame is two steps, each transformed once."""
    halves = sections.reshape(-1, _STEP) @ _half_bases(hz)
    first, second = halves.reshape(2, *sections.shape[:2], -1, 2 * len(hz))
    squares = np.square(first[:, :, :-1] + second[:, :, 1:]).transpose(0, 2, 3, 1)
    return np.ascontiguousarray(squares[:, :, : len(hz)] + squares[:, :, len(hz) :])


@cache
def _half_bases(hz: tuple[float, ...]) -> Audio:
    """For the first and the second half of a frame, scaled to give a one-sided density."""
    basis = fourier_basis(WINDOW, np.array(hz) / RATE_HZ)
    basis -= basis.mean(axis=0)  # The same as taking each frame's mean from it.
    basis *= np.sqrt(2 / (RATE_HZ * WINDOW * 3 / 8))  # The mean square of a Hann window is 3/8.
    return basis.astype(np.float32).reshape(2, _STEP, -1)
