"""Does the segmenter find S1 and S2?"""

from collections.abc import Iterator, Sequence

from numpy.random import Generator

from models.corpus import Record
from models.scoring import Counts, count_sounds, f1
from validation import trials
from validation.baselines import BASELINES
from validation.figures import Figure, Section, pooled_f1, rate
from validation.plan import AGAINST
from validation.setting import Outcome, Setting, passed

_FEWEST_LABELS = 8
_WRONG_F1 = 0.7
_OTHER_SOUND = {"s1": "s2", "s2": "s1"}
_SETS = {"CirCor": ("circor",), "CinC": tuple("abcde")}


def study(setting: Setting) -> Iterator[Section]:
    outcomes = trials.split_recordings(setting)
    ours = _scored(outcomes)
    theirs = setting.each(_baselines, setting.hearts())
    yield Section(
        title="Segmentation",
        method="A labelled S1 or S2 is found when a predicted one of the same state has its centre "
        "within 60 ms, one to one. An unmatched prediction is false only inside labelled time. F1 "
        "is pooled over recordings, failed ones included. The target for wrong windows is half of "
        "segmenter 1.0.0's rate.",
        figures=[
            _f1("Segmentation F1, CirCor", ours, _SETS["CirCor"]).at_least(97.6),
            _f1("Segmentation F1, CinC", ours, _SETS["CinC"]).at_least(97.5),
            *(_margins(setting, ours) if setting.paired else ()),
            *_wrong_windows(outcomes),
            *(
                _f1(f"CinC subset {subset}", ours, [subset])
                for subset in sorted({r.source for r, _ in ours if r.segments} - {"circor"})
            ),
            *(
                _f1(f"{name}, {data_set}", [(r, counts[name]) for r, counts in theirs], sources)
                for name in BASELINES
                for data_set, sources in _SETS.items()
            ),
        ],
    )


def _scored(outcomes: Sequence[Outcome]) -> list[tuple[Record, Counts]]:
    return [(record, count_sounds(record.segments, found.segments)) for record, found in outcomes]


def _margins(setting: Setting, ours: Sequence[tuple[Record, Counts]]) -> Iterator[Figure]:
    before = _scored(trials.split_recordings(trials.previous(setting)))
    for name, sources in _SETS.items():
        rows = [n for n, (r, _) in enumerate(ours) if r.source in sources and r.segments]
        now, earlier = ([scored[n][1] for n in rows] for scored in (ours, before))
        yield pooled_f1(f"F1 on {name}, {AGAINST}", now, [ours[n][0].group for n in rows], earlier)


def _wrong_windows(outcomes: Sequence[Outcome]) -> Iterator[Figure]:
    wrong, swapped = [], []
    for record, found in outcomes:
        if record.source == "circor" and passed(found) and found.window_s:
            start_s, end_s = found.window_s
            inside = [each for each in record.segments if start_s <= each[0] and each[1] <= end_s]
            if len(inside) >= _FEWEST_LABELS:
                as_labelled = f1(count_sounds(inside, found.segments))
                wrong.append((record.group, bool(as_labelled < _WRONG_F1)))
                exchanged = [(a, b, _OTHER_SOUND.get(state, state)) for a, b, state in inside]
                as_exchanged = f1(count_sounds(exchanged, found.segments))
                swapped.append((record.group, bool(as_exchanged >= _WRONG_F1)))
    label = f"CirCor passes with an F1 under {_WRONG_F1} in the chosen window"
    yield rate(label, wrong).at_most(1.5)
    yield rate("CirCor passes that match the labels only with S1 and S2 exchanged", swapped)


def _f1(label: str, scored: Sequence[tuple[Record, Counts]], sources: Sequence[str]) -> Figure:
    kept = [(r, counts) for r, counts in scored if r.source in sources and r.segments]
    return pooled_f1(label, [counts for _, counts in kept], [record.group for record, _ in kept])


def _baselines(_: Setting, record: Record, __: Generator) -> tuple[Record, dict[str, Counts]]:
    audio = record.audio()
    return record, {name: count_sounds(record.segments, f(audio)) for name, f in BASELINES.items()}
