"""Fit the join of the network's estimate of other sound with the measured background.

It is fitted on the validation split, which the network has never seen. Its threshold is set on
each device by a fit to the others, because the users' devices are all unfamiliar.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from device_io.recording import Recording
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.waves import Wave, log_uniform
from models import corpus
from models.corpus import RATE_HZ, Record
from models.devices import muffle
from models.hearts import Hearts
from models.regression import fit_logistic
from models.sounds import Sounds, at_level
from models.takes import TAKE
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Background
from qgate.gate.criteria import reasons_for
from qgate.gate.model import BackgroundPart, Clearance, LogisticTerm, Model
from qgate.gate.pipeline import measure

# Each part's range. Until it is fitted, a weight gives the one direction in which it may count.
_TERMS: dict[BackgroundPart, LogisticTerm] = {
    "other_sound_db": LogisticTerm(weight=-1, low=-20, high=30),
    "margin_db": LogisticTerm(weight=1, low=0, high=16),
    "low_margin_db": LogisticTerm(weight=1, low=10, high=22),
    # A device's own hiss is steadier than any room.
    "unsteadiness_db": LogisticTerm(weight=-1, low=0.5, high=2),
}
_POLICY = "screening@3.0.0"
_DROWNED_DB = 10
_MOST_DROWNED = 0.05
"""The share of its drowned takes that the worst device may pass. It is half the target."""
_HEARTS_ON_A_DEVICE = 140

NEVER_CLEAR = Clearance(intercept_db=-99, terms={"other_sound_db": _TERMS["other_sound_db"]})
"""Stands in while the parts are gathered, so that the gate goes on to every window."""

Case = tuple[Background | None, bool]
"""The clearest window of a take that meets every other criterion, and whether the take is clear."""


def fit_clearance(model: Model, data: Path, seed: int) -> Clearance:
    """The model must hold its other thresholds already, and `NEVER_CLEAR`."""
    cases = dict(_cases_by_device(model, data, np.random.default_rng(seed)))
    held_out = {}
    for device, own in cases.items():
        join = _fit([case for other, some in cases.items() if other != device for case in some])
        held_out[device] = [_scores(join, own, clear=clear) for clear in (True, False)]
    threshold_db = max(
        np.quantile(drowned, 1 - _MOST_DROWNED, method="higher")
        for _, drowned in held_out.values()
        if len(drowned)
    )
    for device, (clear, drowned) in held_out.items():
        lost = np.mean(clear[clear > -np.inf] <= threshold_db)
        passed = np.sum(drowned > threshold_db)
        print(
            f"{device} left out: {lost:.1%} of clear takes lost, "
            f"{passed} of {len(drowned)} drowned passed",
            file=sys.stderr,
        )

    join, rules = (
        _fit([case for some in cases.values() for case in some]),
        load_policy(_POLICY).background,
    )
    shift_db = (rules.pass_db if rules else 0) - threshold_db
    return join.model_copy(update={"intercept_db": round(float(join.intercept_db + shift_db), 2)})


def _fit(cases: Sequence[Case]) -> Clearance:
    """Scaled so that one more decibel of other sound is one less of clearance."""
    intercept, terms = fit_logistic([case for case in cases if case[0]], _TERMS)
    scale = -terms["other_sound_db"].weight
    return Clearance(
        intercept_db=intercept / scale,
        terms={
            name: term.model_copy(update={"weight": round(term.weight / scale, 3)})
            for name, term in terms.items()
            if term.weight
        },
    )


def _scores(join: Clearance, cases: Sequence[Case], *, clear: bool) -> Wave:
    """Minus infinity for a take that fails whatever its clearance."""
    return np.array(
        [
            join.in_db({name: np.array(getattr(found, name)) for name in _TERMS})
            if found
            else -np.inf
            for found, truth in cases
            if truth == clear
        ]
    )


def _cases_by_device(model: Model, data: Path, rng: Generator) -> Iterator[tuple[str, list[Case]]]:
    """CinC's two smallest subsets count as one device. Simulated hearts give only clear takes."""
    devices = defaultdict(list)
    for record in (*corpus.circor(data, "validation"), *corpus.cinc(data, "validation")):
        if record.usable and record.segments and record.facts.get("murmur") != "unknown":
            devices["c, d and e" if record.source in {"c", "d", "e"} else record.source].append(
                record
            )
    others = [each for each in corpus.other_sounds(data, "validation") if each.source != "lung"]
    sounds = Sounds(others, RATE_HZ)
    for device, records in devices.items():
        takes = _takes(records, sounds, rng)
        yield (
            device,
            [(_clearest(Recording.from_array(x, RATE_HZ), model), clear) for x, clear in takes],
        )
    scenes = (
        Scene(
            heart=Heart(log_uniform(rng, 45, 160)),
            rate_hz=rng.choice([800, 1000, 2000, 2000]),
            background=log_uniform(rng, 0.01, 0.12),
        )
        for _ in range(_HEARTS_ON_A_DEVICE)
    )
    made = (simulate(scene, seed).recording for seed, scene in enumerate(scenes))
    yield "simulated", [(_clearest(recording, model), True) for recording in made]


def _takes(
    records: Sequence[Record], sounds: Sounds, rng: Generator
) -> Iterator[tuple[Wave, bool]]:
    """Each heart by itself and under two sounds, and one in some other condition."""
    altered = Hearts(records, RATE_HZ, simulated_share=0)
    for number in np.resize(rng.permutation(len(records)), _HEARTS_ON_A_DEVICE).tolist():
        heart = records[number].audio()[:TAKE].astype(np.float64)
        heart = muffle(heart, RATE_HZ, rng, (80, 300)) if rng.random() < 0.35 else heart
        yield heart, True
        sick = altered.draw(TAKE, rng, always=["murmur"] if rng.random() < 0.4 else [])
        yield sick.audio.astype(np.float64), True
        for muffled in (False, True):
            make = sounds.recorded if rng.random() < 0.8 else sounds.imagined
            sound = make(len(heart), rng)
            sound = muffle(sound, RATE_HZ, rng, (120, 400)) if muffled else sound
            yield heart + at_level(sound, heart, _DROWNED_DB, RATE_HZ), False


def _clearest(recording: Recording, model: Model) -> Background | None:
    found = measure(recording, load_policy(_POLICY), model)
    otherwise_passing = [
        each.figures.background
        for each in found.candidates
        if each.figures.background and reasons_for(each.criteria) == ("background_noise",)
    ]
    return min(otherwise_passing, key=lambda each: each.other_sound_db or 0, default=None)
