"""Step 1: bring every heart-sound channel to 2 kHz, and mark its faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import soxr
from numpy.typing import NDArray

from device_io.recording import Channel, Recording
from qgate.gate.faults import Damage, hum_share, inspect
from qgate.gate.filters import Audio, Butterworth, zero_phase
from qgate.gate.policy import HEART_BAND_HZ, Policy

RATE_HZ = 2000
"""Here a 40 ms window gives bins exactly 25 Hz apart."""
PASSBAND = 0.92
"""The share of a band that resampling leaves whole."""
ENVELOPE_STEP = 10
"""Samples to each point of an envelope."""

_ENVELOPE_POINTS = 8
_HEADROOM = 1.5
_SENSORS_AT_ONCE = 8


@dataclass(frozen=True)
class Conditioned:
    """The heart-sound channels of a recording. The arrays hold only those with a signal."""

    channels: tuple[Channel, ...]
    damage: tuple[Damage, ...]
    live: tuple[int, ...]
    """For each row of the arrays, its place in `channels`."""
    audio: Audio
    """(sensors, samples), each with no offset and a peak near 1."""
    in_band: Audio
    """The same, without what lies well above the band that the policy measures.

    Filtering cancels out of the SNR itself. But sound up there would sway which sections are
    dropped and how they align, and so make the SNR depend on the sample rate.
    """
    envelopes: Audio
    """(sensors, points): the amplitude in the heart's band."""
    duration_s: float
    nyquist_hz: float
    """Of the source. Above it, the audio holds nothing."""

    @property
    def quantisation_psd(self) -> NDArray[np.float64]:
        """The noise density that each sensor's converter adds or hides."""
        return np.square([self.damage[place].step for place in self.live]) / 12 / self.nyquist_hz

    def only(self, rows: Sequence[int]) -> "Conditioned":
        live = tuple(self.live[row] for row in rows)
        if live == self.live:
            return self
        audio, in_band, envelopes = (a[rows] for a in (self.audio, self.in_band, self.envelopes))
        return replace(self, live=live, audio=audio, in_band=in_band, envelopes=envelopes)


def condition(recording: Recording, policy: Policy) -> Conditioned:
    columns = [n for n, channel in enumerate(recording.channels) if channel.role == "pcg"]
    length = math.floor(len(recording.samples) * RATE_HZ / recording.rate_hz)
    # Faults are sought before resampling, which blurs them, but no finer than needed.
    stride = max(int(recording.rate_hz // RATE_HZ), 1)
    audio = np.empty((len(columns), length), dtype=np.float32)
    damage: list[Damage] = []
    live: list[int] = []
    for place, column in enumerate(columns):
        samples = recording.samples[:, column].astype(np.float64)
        low, high = samples.min(initial=np.inf), samples.max(initial=-np.inf)
        if not (-np.inf < low and high < np.inf):
            damage.append(Damage.total("non_finite"))
        elif length == 0 or low == high:
            damage.append(Damage.total("flat"))
        else:
            centred, row = _centred(samples, low, high), audio[len(live)]
            row[:] = soxr.resample(centred, recording.rate_hz, RATE_HZ)[:length]
            hummed = hum_share(row, RATE_HZ) > policy.faults.hum_share
            coarser = centred[::stride].copy()
            damage.append(inspect(coarser, recording.rate_hz / stride, hummed, policy.faults))
            live.append(place)
    audio = audio[: len(live)]
    return Conditioned(
        tuple(recording.channels[column] for column in columns),
        tuple(damage),
        tuple(live),
        audio,
        *_filtered(audio, policy.snr.high_hz),
        duration_s=recording.duration_s,
        nyquist_hz=recording.rate_hz / 2,
    )


def _centred(samples: NDArray[np.float64], low: float, high: float) -> Audio:
    scale = max(-low, high)
    samples /= scale  # First, or the mean of huge values would overflow.
    offset = samples.mean()
    samples -= offset
    samples /= max(offset - low / scale, high / scale - offset)
    return samples.astype(np.float32)


def _filtered(audio: Audio, top_hz: float) -> tuple[Audio, Audio]:
    """The audio in the band that is measured, and its envelopes."""
    corner_hz = min(_HEADROOM * max(top_hz, HEART_BAND_HZ[1]), PASSBAND * RATE_HZ / 2)
    filters = Butterworth(6, high_hz=corner_hz), Butterworth(2, *HEART_BAND_HZ)
    points, reach = audio.shape[1] // ENVELOPE_STEP, _ENVELOPE_POINTS // 2
    in_band = np.empty_like(audio)
    amplitude = np.zeros((len(audio), points + 2 * reach), np.float32)
    for first in range(0, len(audio), _SENSORS_AT_ONCE):
        some = slice(first, first + _SENSORS_AT_ONCE)
        in_band[some], heart = zero_phase(audio[some], RATE_HZ, *filters)
        steps = np.abs(heart[:, : points * ENVELOPE_STEP]).reshape(len(heart), -1, ENVELOPE_STEP)
        amplitude[some, reach:-reach] = steps @ np.ones(ENVELOPE_STEP, np.float32)
    return in_band, np.sum([amplitude[:, n : n + points] for n in range(2 * reach)], axis=0)
