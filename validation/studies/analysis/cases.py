"""Recordings with a witness, real and simulated, and ways to spoil them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from device_io.files import read_recording
from device_io.recording import Channel, Recording
from device_io.simulator import Take
from device_io.simulator.leads import PulseShape
from qgate.gate.assessment import Assessment, State
from validation.figures import Figure
from validation.setting import assess

Wave = NDArray[np.float64]

_OTHER: dict[State, State] = {"s1": "s2", "systole": "diastole", "s2": "s1", "diastole": "systole"}


@dataclass(frozen=True)
class Case:
    name: str
    recording: Recording
    assessment: Assessment

    @property
    def ecg(self) -> Wave:
        roles = [channel.role for channel in self.recording.channels]
        return self.recording.samples[:, roles.index("ecg")].astype(np.float64)


def assessed(recording: Recording, policy: str = "timing") -> Assessment:
    return assess(recording, policy)


def real_cases(data: Path) -> list[Case]:
    paths = sorted([*data.glob("pcg_ecg/ephnogram/*.mat"), *data.glob("pcg_ecg/wfdb/*.hea")])
    recordings = {path.stem: read_recording(path) for path in paths}
    return [Case(name, recording, assessed(recording)) for name, recording in recordings.items()]


def swapped(assessment: Assessment) -> Assessment:
    """As if the segmenter had taken each sound for the other."""
    segments = tuple((start, end, _OTHER[state]) for start, end, state in assessment.segments)
    return assessment.model_copy(update={"segments": segments})


def with_pulse(take: Take, after_s2_s: float, tolerance_s: float | None) -> Recording:
    """Add a pulse that rises quickly to a peak so long after each S2 starts, and falls slowly."""
    recording = take.recording
    peaks_s = [start_s + after_s2_s for start_s, _, state in take.segments[1:] if state == "s2"]
    since_s = np.subtract.outer(np.arange(len(recording.samples)) / recording.rate_hz, peaks_s)
    pulse = np.exp(-0.5 * np.square(since_s / np.where(since_s < 0, 0.07, 0.12))).sum(axis=1)
    return _with_lead(recording, pulse, tolerance_s)


def with_finger_pulse(take: Take, shape: PulseShape, tolerance_s: float | None) -> Recording:
    """Add a pulse that is timed from S1 by its own shape, with no regard to S2."""
    recording = take.recording
    s1_s = np.array([start_s for start_s, _, state in take.segments[1:] if state == "s1"])
    return _with_lead(
        recording, shape.wave(s1_s, len(recording.samples), recording.rate_hz), tolerance_s
    )


def _with_lead(recording: Recording, pulse: Wave, tolerance_s: float | None) -> Recording:
    return replace(
        recording,
        samples=np.column_stack([recording.samples, pulse]),
        channels=(*recording.channels, Channel(name="PPG", role="ppg", tolerance_s=tolerance_s)),
    )


def quantile(label: str, values: Sequence[float], at: float, unit: str, counted: str) -> Figure:
    value = round(float(np.quantile(values, at)), 1)
    return Figure(label=label, value=value, unit=unit, basis=f"{len(values)} {counted}")
