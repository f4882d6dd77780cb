"""Can a murmur be heard in what passes, and in what fails?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

import qgate
from models import corpus
from models.corpus import RATE_HZ, Record, Split
from qgate.gate.assessment import Assessment
from qgate.qualification import sounds
from validation import material
from validation.figures import Chart, Curve, Figure, Section, auroc, rate
from validation.murmur_detector import MurmurDetector
from validation.setting import Setting, passed

_PUBLISHED, _SCREENING, _MURMUR = "screening 1.0.0", "screening", "murmur"
_LEVELS_DB = (-5, 20)
_NOISY_TAKES = {"present": 4, "absent": 1}
_FEWEST_SEGMENTS = 12
_FEWEST_MURMURS = 5


@dataclass(frozen=True)
class _Take:
    person: str
    has_murmur: bool
    is_noisy: bool
    found: dict[str, Assessment]
    scores: dict[str, float]
    """The detector's, on the window that each rule hands on, or else on the whole take."""


def study(setting: Setting) -> Iterator[Section]:
    detector = MurmurDetector.fit(_judged(setting, "train"))
    work = partial(_takes, detector, material.other_sounds(setting))
    trials = setting.each(work, _judged(setting, setting.split))
    takes = [take for trial in trials for take in trial]
    noisy = [take for take in takes if take.is_noisy]
    yield Section(
        title="What a pass is worth",
        method="A small murmur detector, trained on CirCor's train split, hears CirCor's "
        "recordings as they are, and with another sound from 5 dB under to 20 dB over the heart. "
        "It shares nothing with the gate, and finds the beats by the data set's labels, which "
        "flatters it in noise. “Screening 1.0.0” is the published rule with segmenter 1.0.0. "
        f"A group with under {_FEWEST_MURMURS} murmurs is counted only. The chart is of the noisy "
        "takes, as each rule's threshold rises from its own value.",
        figures=[
            figure
            for rule in (_PUBLISHED, _SCREENING, _MURMUR)
            for is_noisy in (False, True)
            for figure in _figures([t for t in takes if t.is_noisy == is_noisy], rule)
        ],
        chart=Chart(
            x_label="Takes failed, and so retaken (%)",
            y_label="Murmurs missed in passes (%)",
            curves=[_curve(noisy, _PUBLISHED), _curve(noisy, _SCREENING)],
        ),
    )


def _judged(setting: Setting, split: Split) -> list[Record]:
    records = corpus.circor(setting.data, split)
    labelled = (record for record in records if len(record.segments) >= _FEWEST_SEGMENTS)
    return [record for record in labelled if record.facts["murmur"] in _NOISY_TAKES]


def _takes(
    detector: MurmurDetector,
    others: sounds.Sounds,
    setting: Setting,
    record: Record,
    rng: Generator,
) -> list[_Take]:
    heart, murmur, takes = record.audio().astype(np.float64), record.facts["murmur"], []
    for number in range(1 + _NOISY_TAKES[murmur]):
        other = sounds.draw(others, rng)[1](len(heart), rng)
        audio = sounds.laid_over(heart, other, rng.uniform(*_LEVELS_DB)) if number else heart
        found = {_SCREENING: setting.assess(audio), _MURMUR: setting.assess(audio, policy=_MURMUR)}
        found[_PUBLISHED] = qgate.assess(
            audio, RATE_HZ, policy="screening@1.0.0", model="segmenter@1.0.0"
        )
        scores = {}
        for rule, assessment in found.items():
            start_s, end_s = (passed(assessment) and assessment.window_s) or (0, np.inf)
            inside = [each for each in record.segments if start_s <= each[0] and each[1] <= end_s]
            enough = len(inside) >= _FEWEST_SEGMENTS
            scores[rule] = detector.score(audio, inside if enough else record.segments)
        takes.append(_Take(record.group, murmur == "present", number > 0, found, scores))
    return takes


def _figures(takes: Sequence[_Take], rule: str) -> Iterator[Figure]:
    for verdict in ("pass", "fail"):
        some = [take for take in takes if take.found[rule].verdict == verdict]
        label = f"{rule.capitalize()}, {'noisy' if takes[0].is_noisy else 'clean'}, {verdict}ed"
        truths, scores = [t.has_murmur for t in some], [t.scores[rule] for t in some]
        if sum(truths) < _FEWEST_MURMURS or all(truths):
            yield Figure(label=f"{label}: murmurs", value=sum(truths), basis=f"{len(some)} takes")
            continue
        heard = [(t.person, t.scores[rule] > 0) for t in some if t.has_murmur]
        yield rate(f"{label}: sensitivity", heard)
        yield auroc(f"{label}: AUROC", scores, truths, [t.person for t in some], "with a murmur")


def _curve(takes: Sequence[_Take], rule: str) -> Curve:
    """The published rule has only its SNR to raise, and the new one its clearance."""

    def deciding_db(found: Assessment) -> float:
        (sensor,) = found.sensors
        figure_db = sensor.background.clearance_db if sensor.background else sensor.snr_db
        return figure_db if passed(found) and figure_db is not None else -np.inf

    figures_db = np.array([deciding_db(take.found[rule]) for take in takes])
    murmur = np.array([take.has_murmur for take in takes])
    missed = np.array([take.scores[rule] <= 0 for take in takes])
    lowest_db = figures_db[np.isfinite(figures_db)].min()
    kept = [figures_db >= lowest_db + step_db for step_db in range(0, 20, 2)]
    kept = [each for each in kept if (each & murmur).sum() >= 2 * _FEWEST_MURMURS]
    return Curve(
        label=f"{rule.capitalize()}, by its {'SNR' if rule == _PUBLISHED else 'clearance'}",
        x=[round(100 * (1 - each.mean()), 1) for each in kept],
        y=[round(100 * missed[each & murmur].mean(), 1) for each in kept],
    )
