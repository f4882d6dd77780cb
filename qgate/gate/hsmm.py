"""Viterbi decoding of a hidden semi-Markov model whose states follow each other in a ring."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Scores = NDArray[np.float64]


def decode(frames: Scores, whole: Scores, cut: Scores) -> tuple[int, list[int]]:
    """Return the best path's first state, and its edges from 0 to the number of frames.

    All scores are logarithms. `frames` is (frames, states). `whole[s, d - 1]` scores state s for
    lasting d frames. `cut` does so for the first and last sections, which the recording cuts short.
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
