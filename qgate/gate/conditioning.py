"""Step 1: bring every heart-sound channel to 2 kHz, and mark its faults."""

import math
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.typing import NDArray

from device_io.recording import Channel, Recording
from qgate.gate.faults import Damage, hum_share, inspect
from qgate.gate.policy import FaultRules

RATE_HZ = 2000
"""Here a 40 ms window gives bins exactly 25 Hz apart."""


@dataclass(frozen=True)
class Conditioned:
    """The heart-sound channels of a recording. The arrays hold only those with a signal."""

    channels: tuple[Channel, ...]
    damage: tuple[Damage, ...]
    live: tuple[int, ...]
    """For each row of the arrays, its place in `channels`."""
    audio: NDArray[np.float32]
    """(sensors, samples), each with no offset and a peak near 1."""
    quantisation_psd: NDArray[np.float64]
    """The noise density that each sensor's converter adds or hides."""
    duration_s: float
    nyquist_hz: float
    """Of the source. Above it, the audio holds nothing."""


def condition(recording: Recording, rules: FaultRules) -> Conditioned:
    columns = [n for n, channel in enumerate(recording.channels) if channel.role == "pcg"]
    length = math.floor(len(recording.samples) * RATE_HZ / recording.rate_hz)
    # Faults are sought before resampling, which blurs them, but no finer than needed.
    stride = max(int(recording.rate_hz // RATE_HZ), 1)
    audio = np.zeros((len(columns), length), dtype=np.float32)
    damage: list[Damage] = []
    live: list[int] = []
    for place, column in enumerate(columns):
        samples = recording.samples[:, column].astype(np.float64)
        if not np.isfinite(samples).all():
            damage.append(Damage.total("non_finite"))
        elif length == 0 or samples.min() == samples.max():
            damage.append(Damage.total("flat"))
        else:
            samples = _centred(samples)
            row = audio[len(live)]
            row[:] = soxr.resample(samples.astype(np.float32), recording.rate_hz, RATE_HZ)[:length]
            hummed = hum_share(row, RATE_HZ) > rules.hum_share
            damage.append(inspect(samples[::stride], recording.rate_hz / stride, hummed, rules))
            live.append(place)
    nyquist_hz = recording.rate_hz / 2
    return Conditioned(
        channels=tuple(recording.channels[column] for column in columns),
        damage=tuple(damage),
        live=tuple(live),
        audio=audio[: len(live)],
        quantisation_psd=np.square([damage[place].step for place in live]) / 12 / nyquist_hz,
        duration_s=recording.duration_s,
        nyquist_hz=nyquist_hz,
    )


def _centred(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    samples /= np.abs(samples).max()  # First, or the mean of huge values would overflow.
    samples -= samples.mean()
    samples /= np.abs(samples).max()
    return samples
