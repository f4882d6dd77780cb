"""Does the segmenter find S1 and S2, and on a device that it has never met?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from numpy.random import Generator

from models.corpus import LEFT_OUT, Record
from models.scoring import Counts, count_sounds
from validation.baselines import BASELINES
from validation.figures import Figure, Section, pooled_f1, share
from validation.setting import Outcome, Setting, assess_record, passed

_SETS = {"CirCor": ("circor",), "CinC": tuple("abcde")}


def study(setting: Setting, outcomes: Sequence[Outcome]) -> Iterator[Section]:
    ours = [(record, count_sounds(record.segments, found.segments)) for record, found in outcomes]
    theirs = setting.each(_baselines, setting.hearts())
    yield Section(
        title="Segmentation",
        method="A labelled S1 or S2 is found when a predicted one of the same state has its centre "
        "within 60 ms, one to one. An unmatched prediction is false only inside labelled time. F1 "
        "is pooled over recordings, failed ones included.",
        figures=[
            _f1("Segmentation F1, CirCor", ours, _SETS["CirCor"]).at_least(97.3),
            _f1("Segmentation F1, CinC", ours, _SETS["CinC"]).at_least(97.5),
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


def unfamiliar_device(setting: Setting) -> Iterator[Section]:
    records = [record for record in setting.hearts() if record.source == LEFT_OUT]
    outcomes = replace(setting, model=setting.twin).each(assess_record, records)
    counts = [(record, count_sounds(record.segments, found.segments)) for record, found in outcomes]
    usable = [passed(found) for record, found in outcomes if record.usable]
    yield Section(
        title="An unfamiliar device",
        method=f"The model's twin is trained and calibrated alike, but with no recording of CinC "
        f"subset {LEFT_OUT}, which comes from a stethoscope and a site of its own.",
        figures=[
            _f1(f"F1 on subset {LEFT_OUT}, trained without it", counts, [LEFT_OUT]).at_least(95),
            share("Usable recordings of that subset passed", usable).at_least(93),
        ],
    )


def _f1(label: str, scored: Sequence[tuple[Record, Counts]], sources: Sequence[str]) -> Figure:
    kept = [(r, counts) for r, counts in scored if r.source in sources and r.segments]
    return pooled_f1(label, [counts for _, counts in kept], [record.group for record, _ in kept])


def _baselines(_: Setting, record: Record, __: Generator) -> tuple[Record, dict[str, Counts]]:
    audio = record.audio()
    return record, {name: count_sounds(record.segments, f(audio)) for name, f in BASELINES.items()}
