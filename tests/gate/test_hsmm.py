from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgate.gate.segmentation.hsmm import decode

pytestmark = pytest.mark.requirement("GATE-003")


def score(first, edges, frames, whole, cut):
    total = 0
    for n, (start, end) in enumerate(pairwise(edges)):
        state = (first + n) % frames.shape[1]
        durations = cut if start == 0 or end == len(frames) else whole
        if end - start > durations.shape[1]:
            return -np.inf
        total += durations[state, end - start - 1] + frames[start:end, state].sum()
    return total


def every_path(count, states):
    for changes in range(count):
        for inner in combinations(range(1, count), changes):
            for first in range(states):
                yield first, [0, *inner, count]


@pytest.mark.parametrize("states", [2, 4])
@given(seed=st.integers(0, 10**6), count=st.integers(1, 9), longest=st.integers(2, 11))
def test_the_path_is_the_one_that_brute_force_finds(states, seed, count, longest):
    rng = np.random.default_rng(seed)
    frames = rng.normal(0, 2, (count, states))
    whole, cut = rng.normal(0, 1, (2, states, longest))
    whole[rng.random(states) < 0.5, 0] = -np.inf

    best = max(every_path(count, states), key=lambda path: score(*path, frames, whole, cut))

    assert decode(frames, whole, cut) == best
