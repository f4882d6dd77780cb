"""Which of many sensors the network should listen to first, since listening is slow."""

import numpy as np
from scipy import fft

from qgate.gate.conditioning import ENVELOPE_STEP, RATE_HZ, Conditioned

SHORTLIST = 16
_BEAT_S = (0.3, 2)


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
