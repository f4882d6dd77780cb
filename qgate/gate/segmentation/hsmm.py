"""Step 3: one legal sequence of S1, systole, S2 and diastole, shared by all sensors.

The sensors' probabilities are pooled, then decoded with a hidden semi-Markov model (HSMM).
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage, special

from qgate.gate.model import Decoding
from qgate.gate.segmentation.inference import FrameProbabilities
from qgate.gate.segmentation.sections import STATES, Segmentation
from qgate.gate.signal.conditioning import RATE_HZ

_LEAST_PROBABILITY = 1e-5
_MILLISECOND = RATE_HZ // 1000
_REACH = 3

Scores = NDArray[np.float64]


def segment(probabilities: FrameProbabilities, decoding: Decoding) -> Segmentation:
    log_states = np.log(probabilities.states.clip(_LEAST_PROBABILITY))
    votes = _votes(probabilities, log_states, decoding)
    pooled = np.einsum("cf,cfs->fs", votes, log_states)
    first, frames = decode(pooled, *_duration_scores(decoding, probabilities.hop / RATE_HZ))
    states = (first + np.arange(len(frames) - 1)) % len(STATES)
    edges_ms = _between_frames(np.array(frames), states, pooled) * probabilities.hop / _MILLISECOND
    murmur = (votes * probabilities.murmur).sum(axis=0) > decoding.murmur_probability
    return Segmentation(
        _MILLISECOND * edges_ms.round().astype(np.intp), states, murmur.repeat(probabilities.hop)
    )


def decode(frames: Scores, whole: Scores, cut: Scores) -> tuple[int, list[int]]:
    """Viterbi decoding: the best path's first state, and its edges from 0 to the frame count.

    The states follow each other in a ring. All scores are logarithms. `frames` is (frames, states).
    `whole[s, d - 1]` scores state s for lasting d frames. `cut` does so for the first and last
    sections, which the recording cuts short.
    """
    count, states = frames.shape
    longest = whole.shape[1]
    previous = np.roll(np.arange(states), 1)
    total = np.vstack([np.zeros(states), frames.cumsum(axis=0)]).T

    # opened[s, longest + t] is the best score with which state s can begin at frame t, less
    # total[s, t]. A section from t to u then scores opened[t] + duration + total[u].
    opened = np.full((states, longest + count), -np.inf)
    as_first = np.full((states, count + 1), -np.inf)
    as_first[:, 1 : longest + 1] = cut[:, :count]
    gain = total[previous] - total
    longest_first = np.ascontiguousarray(whole[:, np.newaxis, ::-1])
    # No whole section is shorter than this, so this many frames can be taken in one stride.
    stride = int(np.isfinite(whole).any(axis=0).argmax()) + 1
    starts = sliding_window_view(opened, longest, axis=1)
    for first in range(1, count, stride):
        ends = slice(first, min(first + stride, count))
        best = np.maximum.reduce(starts[:, ends] + longest_first, axis=2)
        if first <= longest:
            best = np.maximum(best, as_first[:, ends])
        opened[:, longest + first : longest + ends.stop] = best.take(previous, 0) + gain[:, ends]

    def best_start(state: int, end: int, durations: Scores) -> tuple[float, int]:
        scores = opened[state, end : end + longest] + durations[state, ::-1]
        at = int(scores.argmax())
        return max((scores[at], end - longest + at), (as_first[state, end], 0))

    state = max(range(states), key=lambda s: best_start(s, count, cut)[0] + total[s, count])
    edges = [count, best_start(state, count, cut)[1]]
    while edges[-1] > 0:
        state = int(previous[state])
        edges.append(best_start(state, edges[-1], whole)[1])
    return state, edges[::-1]


def _between_frames(
    edges: NDArray[np.intp], states: NDArray[np.intp], scores: Scores
) -> NDArray[np.float64]:
    """Move each inner edge to the mean of the frames near it, weighed by how well each would do.

    An edge on the frame grid jumps by a whole frame at a near tie, and the SNR jumps with it.
    """
    offsets = np.arange(-_REACH, _REACH + 1)
    lengths = np.diff(edges)[:, np.newaxis]
    allowed = (-lengths[:-1] < 2 * offsets) & (2 * offsets < lengths[1:])
    near = (edges[1:-1, np.newaxis] + offsets).clip(1, len(scores)) - 1
    total = scores.cumsum(axis=0)
    merit = total[near, states[:-1, np.newaxis]] - total[near, states[1:, np.newaxis]]
    weights = special.softmax(np.where(allowed, merit, -np.inf), axis=1)
    return np.asarray(edges + np.pad(weights @ offsets, 1))


def _votes(
    probabilities: FrameProbabilities, log_states: NDArray[np.float32], decoding: Decoding
) -> NDArray[np.float64]:
    """Each sensor's weight in each frame: highest where it is sure of a heart, and of its state."""
    entropy = -(probabilities.states * log_states).sum(axis=-1, dtype=np.float64)
    sureness = np.log(probabilities.presence.clip(_LEAST_PROBABILITY)) - entropy
    span = round(decoding.pooling_span_s * RATE_HZ / probabilities.hop)
    lately = ndimage.uniform_filter1d(sureness, span, axis=1)
    return np.asarray(special.softmax(decoding.pooling_sharpness * lately, axis=0))


@cache
def _duration_scores(decoding: Decoding, frame_s: float) -> tuple[Scores, Scores]:
    """The weighted log probability of lasting exactly, and at least, each number of frames."""
    longest = round(max(duration.longest_s for duration in decoding.durations) / frame_s)
    times_s = (np.arange(1, longest + 1) * frame_s).round(6)
    exactly = np.array(
        [
            np.exp(-0.5 * (np.log(times_s / d.median_s) / d.log_spread) ** 2)
            * ((times_s >= d.shortest_s) & (times_s <= d.longest_s))
            / times_s
            for d in decoding.durations
        ]
    )
    exactly /= exactly.sum(axis=1, keepdims=True)
    at_least = exactly[:, ::-1].cumsum(axis=1)[:, ::-1]
    with np.errstate(divide="ignore"):
        whole, cut = decoding.duration_weight * np.log([exactly, at_least])
    return whole, cut
