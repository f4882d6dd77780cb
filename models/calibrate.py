"""Fit what turns a reading's parts into a validity score and a quality score.

Validity is fitted on the validation split, which the network has never seen. That split holds
too few of CinC's unusable recordings, so usability is fitted on the train split as well.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from device_io.recording import Recording
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.heart import Segment
from device_io.simulator.noises import NOISES
from device_io.simulator.waves import log_uniform
from models import corpus, takes
from models.clip import Clip, centred, scatter
from models.corpus import RATE_HZ, Record
from models.devices import through_a_device
from models.electrodes import clinical_ecg
from models.hearts import Hearts
from models.regression import fit_logistic
from models.scoring import count_sounds, f1
from models.sounds import Sounds
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Validity
from qgate.gate.model import Logistic, LogisticTerm, LoneSound, Model, Part, Thresholds
from qgate.gate.pipeline import measure

# Each part's range. Until it is fitted, a weight gives the one direction in which it may count.
_PRESENCE = LogisticTerm(weight=1, low=0.01, high=0.999, as_log_odds=True)
_AGREEMENT = LogisticTerm(weight=1, low=0.5, high=1)
_SIMILARITY = LogisticTerm(weight=1, low=0, high=1)
_VALIDITY_TERMS: dict[Part, LogisticTerm] = {
    "presence": _PRESENCE,
    "agreement": _AGREEMENT,
    "beat_similarity": _SIMILARITY,
    "systole_jitter_s": LogisticTerm(weight=-1, low=0.015, high=0.1),
}
_USABILITY_TERMS: dict[Part, LogisticTerm] = {
    "presence": _PRESENCE,
    "agreement": _AGREEMENT,
    "beat_similarity": _SIMILARITY,
    "weaker_sound_db": LogisticTerm(weight=1, low=2, high=20),
}
# Chosen on the validation split, with a look at what they cost an unfamiliar stethoscope.
_MIN_VALIDITY = 0.75
_FLOORS: dict[Part, float] = {"presence": 0.9, "agreement": 0.6}
# An ECG or a metronome has one sound a beat too, so the network must then be far surer.
_LONE_SOUND = LoneSound(
    weaker_sound_db=3, min_presence=0.98, beat_similarity=0.8, snr_db=8, gap_db=12
)
_CEILINGS: dict[Part, float] = {"clockwork": 0.3}
# About the most at which a clear heart still passes on one sensor alone among 72.
_BACKING_WEIGHT = 0.55
_SIMULATED_PER_NOISE = 100
_PUBLISHED_RULE = "screening@1.0.0"
"""Every policy measures the same parts, and this one nothing more."""

Take = tuple[NDArray[np.floating], Sequence[Segment]]
Case = tuple[Validity, bool]

_NEVER = Logistic(intercept=-99, terms={"presence": _PRESENCE})
UNFITTED = Thresholds(
    validity=_NEVER, usability=_NEVER, min_validity=_MIN_VALIDITY, floors={}, ceilings={}
)
"""Stands in while the parts are gathered, and passes nothing."""


def calibrate(model: Model, data: Path, seed: int) -> Thresholds:
    rng = np.random.default_rng(seed)
    unseen = [*corpus.circor(data, "validation"), *corpus.cinc(data, "validation")]
    graded = [*corpus.cinc(data, "train"), *corpus.cinc(data, "validation")]
    others = corpus.other_sounds(data, "validation")
    made = (*_hearts(unseen, rng), *_not_hearts(unseen, others, rng))
    return Thresholds(
        validity=_fit([c for take in made for c in _judged(take, model, rng)], _VALIDITY_TERMS),
        usability=_fit(list(_graded(graded, model)), _USABILITY_TERMS),
        min_validity=_MIN_VALIDITY,
        floors=_FLOORS,
        ceilings=_CEILINGS,
        lone_sound=_LONE_SOUND,
        backing_weight=_BACKING_WEIGHT,
    )


def _hearts(records: Sequence[Record], rng: Generator) -> Iterator[Take]:
    """Each recording as it is and through an imagined device, and hearts in any condition."""
    altered = Hearts(records, RATE_HZ)
    for record in records:
        audio = record.audio()[: takes.TAKE]
        yield audio, record.segments
        yield through_a_device(audio.astype(np.float64), RATE_HZ, rng), record.segments
        for _ in range(2):
            clip = altered.draw(takes.TAKE, rng)
            yield clip.audio, clip.segments()
    for seed in range(_SIMULATED_PER_NOISE):
        heart = Heart(log_uniform(rng, 30, 200), irregularity=rng.uniform(0, 0.25))
        take = simulate(Scene(heart=heart, background=log_uniform(rng, 0.01, 0.3)), seed)
        yield take.recording.samples, take.segments


def _not_hearts(
    hearts: Sequence[Record], others: Sequence[Record], rng: Generator
) -> Iterator[Take]:
    for record in others:
        yield takes.looped(record), ()
        yield through_a_device(takes.looped(record).astype(np.float64), RATE_HZ, rng), ()
    sounds = Sounds(others, RATE_HZ)
    for make in (
        sounds.rhythmic,
        sounds.rhythmic,
        sounds.rhythmic,
        sounds.imagined,
    ) * _SIMULATED_PER_NOISE:
        yield make(takes.TAKE, rng), ()
    for kind in list(NOISES) * _SIMULATED_PER_NOISE:
        yield takes.heartless(kind, 1, rng), ()
    for _ in range(_SIMULATED_PER_NOISE):
        yield clinical_ecg(takes.TAKE, RATE_HZ, rng), ()
    for record in hearts[::2]:
        clip = Clip.labelled(centred(record.audio()), record.segments)
        if clip.beats():
            yield scatter(clip, takes.TAKE, rng).audio, ()


def _judged(take: Take, model: Model, rng: Generator) -> Iterator[Case]:
    """One window of a take, with whether it is a heart's.

    The gate passes on its best window, so a take with no heart gives its most convincing one.
    """
    samples, reference = take
    found = measure(Recording.from_array(samples, RATE_HZ), load_policy(_PUBLISHED_RULE), model)
    heard = [(c.window, c.figures.validity) for c in found.candidates if c.figures.validity]
    if heard and not reference:
        yield max((validity for _, validity in heard), key=lambda v: v.presence), False
        return
    segments = found.segmentation.segments() if found.segmentation else ()
    for window, validity in (heard[n] for n in rng.permutation(len(heard))):
        start_s, end_s = window.seconds
        inside = [part for part in reference if start_s <= part[0] and part[1] <= end_s]
        labelled = sum(end - start for start, end, _ in inside) > 0.5 * (end_s - start_s)
        # Poor agreement is as often the labels' fault as the segmenter's, so it teaches nothing.
        if labelled and f1(count_sounds(inside, segments)) >= 0.8:
            yield validity, True
            return


def _graded(records: Iterable[Record], model: Model) -> Iterator[Case]:
    """The window with the best SNR, as the gate would select it, with the listeners' grade."""
    for record in records:
        found = measure(
            Recording.from_array(record.audio(), RATE_HZ), load_policy(_PUBLISHED_RULE), model
        )
        if heard := [c.figures.validity for c in found.candidates if c.figures.validity]:
            yield max(heard, key=lambda validity: validity.snr_db), record.usable


def _fit(cases: Sequence[Case], terms: dict[Part, LogisticTerm]) -> Logistic:
    intercept, fitted = fit_logistic(cases, terms)
    return Logistic(intercept=intercept, terms=fitted)
