"""Steps 4 and 5 together: each sensor in each window, with its SNR and its claim to be a heart."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qgate.gate import rhythm
from qgate.gate.assessment import Fault, Validity
from qgate.gate.conditioning import Conditioned
from qgate.gate.listening import Heard
from qgate.gate.model import Part, Thresholds
from qgate.gate.policy import Policy
from qgate.gate.psd import FEWEST_SECTIONS
from qgate.gate.segmentation import Segmentation
from qgate.gate.snr import band_limited, measure_snr
from qgate.gate.windows import Window, lay_windows


@dataclass(frozen=True)
class Reading:
    """One sensor in one window. Figures are rounded first, so the signed ones are what decided."""

    sensor: int
    window: Window
    snr_db: float
    validity: Validity
    valid: bool
    quality: float
    faults: tuple[Fault, ...]

    @property
    def eligible(self) -> bool:
        return self.valid and not self.faults


def take_readings(
    signal: Conditioned,
    heard: Heard,
    segmentation: Segmentation,
    policy: Policy,
    thresholds: Thresholds,
) -> Iterator[Reading]:
    """Yield a reading for every sensor and window whose SNR is defined."""
    envelopes = rhythm.envelope(signal.audio, heard.frame_s)
    in_band = band_limited(signal, policy.snr)
    states = segmentation.by_frame()
    agreement = heard.states[:, np.arange(len(states)), states]

    for window in lay_windows(segmentation, policy.window):
        if window.cycles < FEWEST_SECTIONS:
            continue
        frames = slice(window.start, window.end)
        beats = segmentation.beats(window.start, window.end)
        snr = measure_snr(in_band, segmentation, window, policy.snr)
        jitter_s = rhythm.systole_jitter_s(beats, heard.frame_s)
        parts: dict[Part, NDArray[np.float64]] = {
            "presence": heard.presence[:, frames].mean(axis=1, dtype=np.float64).round(3),
            "agreement": agreement[:, frames].mean(axis=1, dtype=np.float64).round(3),
            "beat_similarity": rhythm.beat_similarity(envelopes, beats).round(3),
            "systole_jitter_s": np.full(len(signal.live), round(jitter_s, 3)),
            "clockwork": rhythm.clockwork(signal.audio, beats, heard.frame_s).round(3),
            "weaker_sound_db": snr.weaker_sound_db.round(2),
            "snr_db": snr.valves_db.round(2),
        }
        scores = thresholds.validity.probability(parts).round(3)
        qualities = (scores * thresholds.usability.probability(parts)).round(3)
        valid = scores >= thresholds.min_validity
        for name, floor in thresholds.floors.items():
            valid &= parts[name] >= floor
        for name, ceiling in thresholds.ceilings.items():
            valid &= parts[name] <= ceiling

        for row in np.flatnonzero(np.isfinite(snr.policy_db + snr.weaker_sound_db)):
            sensor = signal.live[row]
            yield Reading(
                sensor=sensor,
                window=window,
                snr_db=float(snr.policy_db[row].round(2)),
                validity=Validity(score=scores[row], **{k: v[row] for k, v in parts.items()}),
                valid=bool(valid[row]),
                quality=float(qualities[row]),
                faults=signal.damage[sensor].within(*window.seconds, policy.faults),
            )
