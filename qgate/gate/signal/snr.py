"""Step 5: the gap between the heart's sounds and the quiet around them, for every sensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qgate.gate.policy import HEART_BAND_HZ, SnrRules
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, SYSTOLE, Segmentation, Window
from qgate.gate.signal.arrays import runs
from qgate.gate.signal.conditioning import PASSBAND, RATE_HZ, Conditioned
from qgate.gate.signal.psd import WINDOW, Sections

_SENSORS_AT_ONCE = 12

Figures = NDArray[np.float64]


@dataclass(frozen=True)
class Snr:
    """(sensors, windows), in dB to two places. NaN where it is undefined."""

    policy_db: Figures
    """The figure that the policy asks for."""
    valves_db: Figures
    """S1 and S2 in the heart's own band, whatever the policy."""
    weaker_sound_db: Figures


def measure_snr(
    signal: Conditioned, segmentation: Segmentation, windows: Sequence[Window], rules: SnrRules
) -> Snr:
    """Measure every sensor in every window, a few sensors at a time so that memory stays flat."""
    groups = (
        signal.only(n, _SENSORS_AT_ONCE) for n in range(0, len(signal.live), _SENSORS_AT_ONCE)
    )
    figures = [SnrMeter(group, segmentation, rules).measure(windows) for group in groups]
    return Snr(*np.concatenate(figures, axis=1).round(2))


class SnrMeter:
    """The sections of some sensors, ready to be measured. Spectra are (sensors, windows, bins)."""

    def __init__(self, signal: Conditioned, segmentation: Segmentation, rules: SnrRules) -> None:
        self._signal, self._segmentation, self._rules = signal, segmentation, rules
        top_hz = min(max(rules.high_hz, HEART_BAND_HZ[1]), PASSBAND * signal.nyquist_hz)
        self.hz = np.arange(HEART_BAND_HZ[0], top_hz, RATE_HZ / WINDOW)
        self.sections = [
            self._cut(segmentation.sections(state), align=state in {S1, S2}) for state in range(4)
        ]

    def measure(self, windows: Sequence[Window]) -> Figures:
        """The three figures of an `Snr`, stacked."""
        s1, systole, s2, diastole = (self.psd(state, windows) for state in range(4))
        sound = valves = np.maximum(s1, s2)
        noise = pauses = np.minimum(systole, diastole)
        if self._rules.murmur_is_signal:
            murmur, between = self._segmentation.murmur, (SYSTOLE, DIASTOLE)
            sound = np.fmax.reduce([valves, *(self._part(murmur, s, windows) for s in between)])
            quiet = np.fmin(*(self._part(~murmur, state, windows) for state in between))
            # A murmur that never stops leaves no quiet. The pauses then overstate the noise, which
            # is the safe side, and fairer than failing the patient for having one.
            noise = np.where(np.isnan(quiet), pauses, quiet)
        policy_db = self._gap_db(sound, noise, (self._rules.low_hz, self._rules.high_hz))
        valves_db, *each_db = (self._gap_db(s, pauses, HEART_BAND_HZ) for s in (valves, s1, s2))
        if self._rules.or_heart_band:
            narrow_db = self._gap_db(sound, noise, HEART_BAND_HZ)
            policy_db = np.fmax.reduce([policy_db, narrow_db, valves_db])
        return np.stack([policy_db, valves_db, np.minimum(*each_db)])

    def psd(self, state: int, windows: Sequence[Window]) -> Figures:
        return np.stack([self.sections[state].psd(w.sections[state]) for w in windows], axis=1)

    def floored(self, noise: Figures, sound: Figures) -> Figures:
        """Raise the noise to a floor, since digital silence or a coarse converter gives any SNR."""
        ceiling = sound.max(axis=-1, keepdims=True) * 10 ** (-self._rules.ceiling_db / 10)
        # The median of a noise bin is ln 2 of its mean.
        converter = math.log(2) * self._signal.quantisation_psd.reshape(-1, 1, 1)
        return np.asarray(np.maximum(noise, np.maximum(ceiling, converter)))

    def _gap_db(self, sound: Figures, noise: Figures, band_hz: tuple[float, float]) -> Figures:
        band = (self.hz >= band_hz[0]) & (self.hz < band_hz[1])
        sound, noise = sound[..., band], noise[..., band]
        with np.errstate(divide="ignore", invalid="ignore"):
            db = 10 * np.log10((sound / self.floored(noise, sound)).mean(axis=-1))
        return np.where(np.isfinite(db), db, np.nan)

    def _part(self, mask: NDArray[np.bool_], state: int, windows: Sequence[Window]) -> Figures:
        """The spectrum of the longest stretch of `mask` in each section of a state."""
        numbers, spans = [], []
        for number, (start, end) in enumerate(self._segmentation.sections(state)):
            longest = max(start + runs(mask[start:end]), key=np.ptp, default=(0, 0))
            if np.ptp(longest) >= WINDOW:
                numbers.append(number)
                spans.append(longest)
        parts = self._cut(np.array(spans, dtype=np.intp).reshape(-1, 2), align=False)
        spectra = []
        for whole in (window.sections[state] for window in windows):
            first, last = np.searchsorted(numbers, [whole.start, whole.stop])
            # What is not there in most beats is no part of the beat.
            usual = 2 * (last - first) >= whole.stop - whole.start
            spectra.append(parts.psd(slice(first, last if usual else first)))
        return np.stack(spectra, axis=1)

    def _cut(self, spans: NDArray[np.intp], *, align: bool) -> Sections:
        return Sections(self._signal.in_band, spans, tuple(self.hz), self._rules, align=align)
