"""Does a heart still pass when disease, exertion or clothing changes it, in one way or in two?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from models.corpus import Record
from qgate.qualification.alterations import CONDITIONS, Alteration, pairs_of_conditions
from qgate.qualification.challenges import Altered, Trial
from validation import material, trials
from validation.figures import Figure, Section, rate, standing_for
from validation.setting import Setting

_CLEAR_DB = 12
_CHILDREN, _TAKES_OF_AN_ADULT = 40, 2
_SINGLES = {
    "no change": Alteration(),
    **{name: Alteration(**change) for name, change in CONDITIONS.items()},
    "S2 26 dB under S1": Alteration(s2_over_s1_db=-26),
    "a continuous murmur": Alteration(murmur="continuous"),
    "severe aortic stenosis": Alteration(s2_over_s1_db=-26, murmur="ejection"),
}
_FAST_AND_SOFT = [f"{rate_bpm} beats a minute with S2 20 dB under S1" for rate_bpm in (135, 165)]
_TARGETS = {
    **dict.fromkeys(("severe aortic stenosis", "a loud S3", "bigeminy", "fibrillation"), 95),
    "38 beats a minute": 95,
    "S2 26 dB under S1": 75,
}
_NO_HEARTBEAT = {"unsegmentable", "no_contact"}
_WHOLE = partial(material.original, frames=None)


def single_conditions(setting: Setting) -> Iterator[Section]:
    hearts, pairs = _clear_hearts(setting, _TAKES_OF_AN_ADULT), pairs_of_conditions()
    singles = {name: Altered(change) for name, change in _SINGLES.items()}
    found = trials.run(setting, hearts, singles, paired=True, prepare=_WHOLE)
    adults = [record for record in hearts if record.source != "circor"]
    both = {name: Altered(pairs[name]) for name in _FAST_AND_SOFT}
    fast = trials.run(setting, adults, both, paired=True, prepare=_WHOLE)

    figures = []
    for name, some in trials.by_challenge(fast).items():
        figures += _passed(f"Adults at {name}", some, 90)
    for name, some in trials.by_challenge(found).items():
        figures += _passed(f"With {name}", some, _TARGETS.get(name))
    fast += [trial for trial in found if (_SINGLES[trial.challenge].rate_bpm or 0) >= 135]
    told = [(trial.person, trial.codes[0] in _NO_HEARTBEAT) for trial in fast]
    yield Section(
        title="Altered real hearts",
        method="The share that passes when a real heart's own S1 and S2 are played again for 15 s, "
        "over noise of its own spectrum. S2 starts 0.43 s after S1, less 1.4 ms for each beat a "
        "minute, and S1 swells with the breath. Murmurs, S3 and breathing are simulated. The "
        f"hearts are those whose louder sound is {_CLEAR_DB} dB over the noise, by the data set's "
        "labels. The noise is kept 10 dB under the softer sound. The stenosis has an ejection "
        "murmur and S2 26 dB under S1. Training shares none of this code, but these are still "
        "imitations of disease.",
        figures=[
            *figures,
            *_wrong_rate("Passes at half or twice the rate, from 135 a minute", fast),
            rate("Hearts from 135 a minute told that no heartbeat was heard", told),
        ],
    )


def pairs(setting: Setting) -> Iterator[Section]:
    changes = {k: Altered(v) for k, v in pairs_of_conditions().items() if k not in _FAST_AND_SOFT}
    found = trials.run(setting, _clear_hearts(setting, 1), changes, prepare=_WHOLE)
    by_pair = trials.by_challenge(found)
    worst_first = sorted(by_pair, key=lambda name: np.mean([t.passed for t in by_pair[name]]))
    figures = [rate(f"With {name}", trials.passes(by_pair[name])) for name in worst_first]
    yield Section(
        title="Pairs of conditions",
        method="The share that passes with each other pair of the conditions above, the worst "
        "first, on one heart of each person. Over 150 beats a minute there is no room for an S3 "
        "or for bigeminy's early beat, so those pairs are left out.",
        figures=[
            standing_for("Passed with the worst pair of conditions", figures[0]).at_least(85),
            *_wrong_rate("Passes at half or twice the rate, with two conditions", found),
            *trials.passed_on_devices("All pairs", found),
            *(
                figure
                for name in worst_first[:5]
                for figure in trials.passed_on_devices(name[0].upper() + name[1:], by_pair[name])
            ),
            *figures,
        ],
    )


def _passed(label: str, some: Sequence[Trial], target: float | None) -> list[Figure]:
    overall, *margin = trials.passed_over_all(label, some)
    held = overall.at_least(target) if target else overall
    return [held, *margin, *trials.passed_on_devices(label, some)]


def _wrong_rate(label: str, some: Sequence[Trial]) -> Iterator[Figure]:
    if wrong := [(trial.person, trial.wrong_rate) for trial in some if trial.passed]:
        yield rate(label, wrong).at_most(1)


def _clear_hearts(setting: Setting, each_adult: int) -> list[Record]:
    """Each adult's clearest recordings, and the clearest one of some children."""
    persons = _clearest_first(setting)
    children = [records[0] for records in persons if records[0].source == "circor"]
    adults = [
        r for records in persons if records[0].source != "circor" for r in records[:each_adult]
    ]
    return [*children[:_CHILDREN], *adults]


@cache
def _clearest_first(setting: Setting) -> list[list[Record]]:
    ranked = replace(setting, every=1).each(_ranked, material.people(setting))
    return [records for records in ranked if records]


def _ranked(_: Setting, records: list[Record], __: Generator) -> list[Record]:
    cuts = ((record, _WHOLE(record).heart_sounds) for record in records)
    clear = [(20 * np.log10(cut.rms.max() / cut.noise_rms), record) for record, cut in cuts if cut]
    return [record for db, record in sorted(clear, key=lambda each: -each[0]) if db >= _CLEAR_DB]
