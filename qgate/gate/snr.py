"""Step 5: the gap between the heart's sounds and the quiet around them, for every sensor."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from qgate.gate.conditioning import RATE_HZ, Conditioned
from qgate.gate.policy import HEART_BAND_HZ, SnrRules
from qgate.gate.psd import FEWEST_SECTIONS, WINDOW, Spans, state_psd
from qgate.gate.runs import runs
from qgate.gate.segmentation import DIASTOLE, S1, S2, SYSTOLE, Segmentation
from qgate.gate.windows import Window

_HEADROOM = 1.5
_PASSBAND = 0.92
"""The share of the source's band that resampling leaves whole."""

Figures = NDArray[np.float64]


@dataclass(frozen=True)
class Snr:
    """One figure a sensor, in dB. NaN where it is undefined."""

    policy_db: Figures
    """The figure that the policy asks for."""
    valves_db: Figures
    """S1 and S2 in the heart's own band, whatever the policy."""
    weaker_sound_db: Figures


def band_limited(signal: Conditioned, rules: SnrRules) -> Conditioned:
    """Without what lies well above the band.

    Filtering cancels out of the ratio itself. But sound up there would sway which sections are
    dropped and how they align, and so make the SNR depend on the sample rate.
    """
    corner_hz = min(_HEADROOM * max(rules.high_hz, HEART_BAND_HZ[1]), _PASSBAND * RATE_HZ / 2)
    low_pass = butter(6, corner_hz, fs=RATE_HZ, output="sos").astype(np.float32)
    return replace(signal, audio=sosfiltfilt(low_pass, signal.audio))


def measure_snr(
    signal: Conditioned, segmentation: Segmentation, window: Window, rules: SnrRules
) -> Snr:
    top_hz = min(max(rules.high_hz, HEART_BAND_HZ[1]), _PASSBAND * signal.nyquist_hz)
    hz = np.arange(HEART_BAND_HZ[0], top_hz, RATE_HZ / WINDOW)
    samples_per_frame = round(segmentation.frame_s * RATE_HZ)

    def psd(spans: Spans, *, align: bool = False) -> Figures:
        return state_psd(signal.audio, spans * samples_per_frame, tuple(hz), rules, align=align)

    def gap_db(sound: Figures, noise: Figures, band_hz: tuple[float, float]) -> Figures:
        band = (hz >= band_hz[0]) & (hz < band_hz[1])
        floor = np.maximum(
            sound[:, band].max(axis=1) * 10 ** (-rules.ceiling_db / 10),
            math.log(2) * signal.quantisation_psd,  # The median of a noise bin is ln 2 of its mean.
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = sound[:, band] / np.maximum(noise[:, band], floor[:, np.newaxis])
            db = 10 * np.log10(ratios.mean(axis=1))
        return np.where(np.isfinite(db), db, np.nan)

    sections = [segmentation.sections(state, window.start, window.end) for state in range(4)]
    s1, s2 = psd(sections[S1], align=True), psd(sections[S2], align=True)
    valves = np.maximum(s1, s2)
    pauses = np.minimum(psd(sections[SYSTOLE]), psd(sections[DIASTOLE]))

    sound, noise = valves, pauses
    if rules.murmur_is_signal:
        between, murmur = (sections[SYSTOLE], sections[DIASTOLE]), segmentation.murmur
        murmurs = [psd(_longest_runs(murmur, spans)) for spans in between]
        quiet = np.fmin(*(psd(_longest_runs(~murmur, spans)) for spans in between))
        sound = np.fmax.reduce([valves, *murmurs])
        # A murmur that never stops leaves no quiet. The pauses then overstate the noise, which
        # is the safe side, and fairer than failing the patient for having one.
        noise = np.where(np.isnan(quiet), pauses, quiet)

    return Snr(
        policy_db=gap_db(sound, noise, (rules.low_hz, rules.high_hz)),
        valves_db=gap_db(valves, pauses, HEART_BAND_HZ),
        weaker_sound_db=np.minimum(*(gap_db(s, pauses, HEART_BAND_HZ) for s in (s1, s2))),
    )


def _longest_runs(mask: NDArray[np.bool_], sections: Spans) -> Spans:
    """From each section, the longest stretch of `mask` that fills a window of two frames."""
    found = []
    for start, end in sections:
        spans = [span for span in start + runs(mask[start:end]) if span[1] - span[0] >= 2]
        if spans:
            found.append(max(spans, key=np.ptp))
    # What is not there in most beats is no part of the beat.
    if len(found) < max(len(sections) / 2, FEWEST_SECTIONS):
        found = []
    return np.array(found, dtype=np.intp).reshape(-1, 2)
