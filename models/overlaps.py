"""Find recordings in different splits that share samples: `python -m models.overlaps`.

Splitting by person misses a recording that was published twice under two names. This finds exact
copies of a second or more, at any offset. It does not find a copy that was rescaled or filtered.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import get_args

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

from models import corpus
from models.corpus import Split

_RUN = 32
_ONE_RUN_IN = 127
_FEWEST_VALUES = 8
"""A run with fewer different values is silence or clipping, which strangers share too."""
_FEWEST_RUNS = 4


def shared_samples(splits: Iterable[tuple[Split, Path]]) -> list[tuple[Path, Path]]:
    """The pairs of files that share samples and lie in different splits, in the order given."""
    holders = defaultdict(list)
    for split, path in splits:
        for run in _runs(path):
            holders[run].append((split, path))
    shared = Counter(
        (first, second)
        for files in holders.values()
        for (split, first), (other, second) in combinations(files, 2)
        if split != other
    )
    return sorted(pair for pair, runs in shared.items() if runs >= _FEWEST_RUNS)


def in_corpus(data: Path) -> list[tuple[Path, Path]]:
    """The pairs that the corpus still holds. The first of each belongs in `corpus.COPIES`."""
    readers = (corpus.circor, corpus.cinc, corpus.not_heart, corpus.interference, corpus.voices)
    return shared_samples(
        (split, record.path)
        for split in get_args(Split)
        for read in readers
        for record in read(data, split)
    )


def _runs(path: Path) -> set[bytes]:
    """Some of a file's runs of samples, chosen by their content so that a copy has the same."""
    samples = soundfile.read(path, dtype="int16", always_2d=True)[0][:, 0]
    if len(samples) < _RUN:
        return set()
    runs = sliding_window_view(samples, _RUN)
    chosen = runs[(runs[:, 0] * 31 + runs[:, 9] * 7 + runs[:, -1]) % _ONE_RUN_IN == 1]
    varied = np.count_nonzero(np.diff(np.sort(chosen)), axis=1) >= _FEWEST_VALUES
    return {run.tobytes() for run in chosen[varied]}


if __name__ == "__main__":
    pairs = in_corpus(corpus.data_folder())
    for earlier, later in pairs:
        print(f"{earlier.stem} shares samples with {later.stem}")
    sys.exit(bool(pairs))
