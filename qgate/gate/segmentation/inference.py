"""Step 2: the network gives every frame of every sensor its probabilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft

from qgate.gate.model import Model
from qgate.gate.segmentation.features import frame_features, wide_features
from qgate.gate.signal.conditioning import ENVELOPE_STEP, RATE_HZ, Conditioned

SHORTLIST = 16
_SHORTEST_S = 0.5
"""A shorter take is not segmented, since it cannot hold a beat."""
_BEAT_S = (0.3, 2)
_STRETCH_S = 15
_CONTEXT_S = 2
_SENSORS_AT_ONCE = 8


@dataclass(frozen=True)
class FrameProbabilities:
    """What the network says, by sensor and frame."""

    states: NDArray[np.float32]
    """S1, systole, S2 and diastole along the last axis, supposing that this is a heart."""
    murmur: NDArray[np.float32]
    presence: NDArray[np.float32]
    """The probability that this is heart sound at all."""
    hop: int
    """Samples to a frame."""
    other_sound_db: NDArray[np.float32] | None = None
    """How far other sound lies over the heart, if the model estimates that."""

    def only(self, rows: Sequence[int]) -> "FrameProbabilities":
        levels = None if self.other_sound_db is None else self.other_sound_db[rows]
        return FrameProbabilities(
            self.states[rows], self.murmur[rows], self.presence[rows], self.hop, levels
        )


def infer(audio: NDArray[np.float32], model: Model) -> FrameProbabilities:
    hop = round(model.manifest.features.frame_s * RATE_HZ)
    sensors = np.split(audio, range(_SENSORS_AT_ONCE, len(audio), _SENSORS_AT_ONCE))
    outputs = zip(*(_in_stretches(some, model) for some in sensors), strict=True)
    frames, *levels = map(np.concatenate, outputs)
    return FrameProbabilities(frames[..., :4], frames[..., 4], 1 - frames[..., 5], hop, *levels)


def _in_stretches(audio: NDArray[np.float32], model: Model) -> list[NDArray[np.float32]]:
    """Run the network on about 15 s at a time, so that levels are local and memory stays flat."""
    spec, wide = model.manifest.features, model.manifest.wide_features
    slower = soxr.resample(audio.T, RATE_HZ, spec.rate_hz).T
    frames = slower.shape[1] // spec.hop
    if wide and (missing := frames * wide.hop - audio.shape[1]) > 0:  # Resampling rounds up.
        audio = np.pad(audio, ((0, 0), (0, missing)), mode="edge")
    stretch, context = round(_STRETCH_S / spec.frame_s), round(_CONTEXT_S / spec.frame_s)
    edges = np.linspace(0, frames, max(round(frames / stretch), 1) + 1, dtype=int)
    stretches = []
    for start, end in pairwise(edges):
        first, last = max(start - context, 0), min(end + context, frames)
        inputs = {"features": frame_features(slower[:, first * spec.hop : last * spec.hop], spec)}
        if wide:
            part = audio[:, first * wide.hop : last * wide.hop]
            inputs["wide_features"] = wide_features(part, wide)
        stretches.append([each[:, start - first : end - first] for each in model.run(inputs)])
    return [np.concatenate(output, axis=1) for output in zip(*stretches, strict=True)]


def rows_to_infer(signal: Conditioned) -> Iterator[list[int]]:
    """The sets of sensors to try in turn: a shortlist if there are many, and then all.

    Inference is the slowest step, and the best sensor is nearly always on the shortlist.
    """
    if signal.live and signal.duration_s >= _SHORTEST_S:
        if len(signal.live) > SHORTLIST:
            yield most_rhythmic(signal)
        yield list(range(len(signal.live)))


def most_rhythmic(signal: Conditioned) -> list[int]:
    """The rows whose envelopes best repeat from one beat to another, in channel order."""
    # The root keeps one knock from outweighing all the beats.
    shapes = np.sqrt(signal.envelopes)
    shapes -= shapes.mean(axis=1, keepdims=True)
    shortest, longest = (round(time_s * RATE_HZ / ENVELOPE_STEP) for time_s in _BEAT_S)
    size = fft.next_fast_len(shapes.shape[1] + longest, real=True)
    repeats = fft.irfft(np.square(np.abs(fft.rfft(shapes, size))), size)
    promise = repeats[:, shortest:longest].max(axis=1) / (repeats[:, 0] + np.finfo(np.float32).tiny)
    return sorted(np.argsort(-promise, kind="stable")[:SHORTLIST].tolist())
