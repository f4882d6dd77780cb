"""Does `quality_score` rank recordings as listeners did, and does it mean what it says?"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qgate.gate.assessment import Assessment
from validation.figures import Chart, Curve, Figure, Section, auroc
from validation.setting import Outcome, Setting
from validation.trials import split_recordings

_BINS = 6


def study(setting: Setting) -> Iterator[Section]:
    graded = [outcome for outcome in split_recordings(setting) if outcome[0].source != "circor"]
    subsets = {s: [outcome for outcome in graded if outcome[0].source == s] for s in "abcde"}
    scores = np.array([found.quality_score for _, found in graded])
    usable = np.array([record.usable for record, _ in graded])
    bins = np.array_split(scores.argsort(kind="stable"), _BINS)
    said, seen = ([round(float(values[b].mean()), 3) for b in bins] for values in (scores, usable))
    yield Section(
        title="The quality score",
        method="Against CinC's usable flag. Most unusable recordings are in subsets b and e, so "
        f"the pooled figure partly reflects the subset. The chart has {_BINS} bins of equal count.",
        figures=[
            _auroc("AUROC of quality_score for CinC's usable flag", graded).at_least(0.9),
            *(
                _auroc(f"Subset {subset}", some)
                for subset, some in subsets.items()
                if len({record.usable for record, _ in some}) == 2
            ),
            _auroc("SNR alone, for comparison", graded, lambda found: found.snr_db or 0),
            Figure(
                label="Mean gap between score and share usable",
                value=round(float(np.abs(np.subtract(said, seen)).mean()), 3),
                basis=f"{len(graded)} recordings",
            ),
        ],
        chart=Chart(
            x_label="Mean quality score",
            y_label="Share graded usable",
            curves=[Curve(label="CinC", x=said, y=seen), Curve(label="Ideal", x=[0, 1], y=[0, 1])],
        ),
    )


def _auroc(
    label: str,
    graded: Sequence[Outcome],
    score: Callable[[Assessment], float] = lambda found: found.quality_score,
) -> Figure:
    scores = [score(found) for _, found in graded]
    return auroc(label, scores, [r.usable for r, _ in graded], [r.group for r, _ in graded])
