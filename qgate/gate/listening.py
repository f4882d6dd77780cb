"""Step 2: the network gives every frame of every sensor its probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import soxr
from numpy.typing import NDArray

from qgate.gate.conditioning import RATE_HZ
from qgate.gate.features import frame_features
from qgate.gate.model import Model

_STRETCH_S = 15
_CONTEXT_S = 2
_SENSORS_AT_ONCE = 8


@dataclass(frozen=True)
class Heard:
    """Probabilities, by sensor and frame."""

    states: NDArray[np.float32]
    """S1, systole, S2 and diastole along the last axis, supposing that this is a heart."""
    murmur: NDArray[np.float32]
    presence: NDArray[np.float32]
    """That this is heart sound at all."""
    hop: int
    """Samples to a frame."""

    def only(self, rows: Sequence[int]) -> "Heard":
        return Heard(self.states[rows], self.murmur[rows], self.presence[rows], self.hop)


def listen(audio: NDArray[np.float32], model: Model) -> Heard:
    spec = model.manifest.features
    sensors = np.split(audio, range(_SENSORS_AT_ONCE, len(audio), _SENSORS_AT_ONCE))
    output = np.concatenate([_in_stretches(some, model) for some in sensors])
    return Heard(output[..., :4], output[..., 4], 1 - output[..., 5], round(spec.frame_s * RATE_HZ))


def _in_stretches(audio: NDArray[np.float32], model: Model) -> NDArray[np.float32]:
    """A stretch at a time, with context, so that levels are judged locally and memory is flat."""
    spec = model.manifest.features
    audio = soxr.resample(audio.T, RATE_HZ, spec.rate_hz).T
    frames = audio.shape[1] // spec.hop
    stretch, context = round(_STRETCH_S / spec.frame_s), round(_CONTEXT_S / spec.frame_s)
    edges = np.linspace(0, frames, max(round(frames / stretch), 1) + 1, dtype=int)
    outputs = []
    for start, end in pairwise(edges):
        first, last = max(start - context, 0), min(end + context, frames)
        features = frame_features(audio[:, first * spec.hop : last * spec.hop], spec)
        outputs.append(model.probabilities(features)[:, start - first : end - first])
    return np.concatenate(outputs, axis=1)
