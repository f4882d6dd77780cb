"""The workings behind one sensor's SNR, for a person to look at. No model is needed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from device_io.recording import Recording
from qgate.gate.assessment import Assessment, State, best_candidate
from qgate.gate.policy import HEART_BAND_HZ, Policy
from qgate.gate.segmentation.sections import STATES, Segmentation, Window
from qgate.gate.signal.conditioning import RATE_HZ, condition
from qgate.gate.signal.snr import SnrMeter


@dataclass(frozen=True)
class Explanation:
    """The spectra of S1, S2 and the pauses over 25-200 Hz.

    Murmurs are not set apart under any policy, because a record does not say where they lay.
    """

    sensor: str
    window_s: tuple[float, float]
    rate_hz: float
    sections: dict[State, NDArray[np.float32]]
    """(sections, samples): without spikes, aligned, and padded or cut to one length."""
    hz: NDArray[np.float64]
    psd: dict[State, NDArray[np.float64]]
    signal: NDArray[np.float64]
    noise: NDArray[np.float64]
    """The mean of signal over noise is the sensor's `validity.snr_db`, as a ratio."""


def explain(recording: Recording, assessment: Assessment, policy: Policy) -> Explanation | None:
    """Work out again the SNR of the sensor that gave the verdict. None if none was measured."""
    sensor = best_candidate(assessment)
    if sensor is None or sensor.window_s is None:
        return None
    place, window_s = assessment.sensors.index(sensor), sensor.window_s
    signal = condition(recording, policy)
    segmentation = Segmentation.from_segments(assessment.segments)
    window = Window.over(segmentation, *(round(time_s * RATE_HZ) for time_s in window_s))
    meter = SnrMeter(signal.only(signal.live.index(place)), segmentation, policy.snr)

    band = meter.hz < HEART_BAND_HZ[1]
    s1, systole, s2, diastole = psds = [meter.psd(n, [window])[..., band] for n in range(4)]
    sound = np.maximum(s1, s2)
    return Explanation(
        sensor=sensor.name,
        window_s=window_s,
        rate_hz=RATE_HZ,
        sections={s: meter.sections[n].cut(window.sections[n], 0) for n, s in enumerate(STATES)},
        hz=meter.hz[band],
        psd={state: psd[0, 0] for state, psd in zip(STATES, psds, strict=True)},
        signal=sound[0, 0],
        noise=meter.floored(np.minimum(systole, diastole), sound)[0, 0],
    )
