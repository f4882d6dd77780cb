"""Who passes, and do the sick pass as often as the well?"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from models.corpus import Record
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Assessment
from qgate.gate.criteria import highest_passing_db
from validation.figures import Chart, Curve, Figure, Section, gap, share
from validation.setting import Outcome, Setting, passed

_FEWEST_TO_COMPARE = 10
_THRESHOLDS_DB = list(range(21))


def study(setting: Setting, outcomes: Sequence[Outcome]) -> Iterator[Section]:
    circor = [outcome for outcome in outcomes if outcome[0].source == "circor"]
    usable = [(r, found) for r, found in outcomes if r.source != "circor" and r.usable]
    unusable = [outcome for outcome in outcomes if not outcome[0].usable]
    murmur, classes = _by_fact(circor, "murmur"), _by_fact(usable, "class")
    sets = {"CirCor": circor, "CinC usable": usable, "CinC unusable": unusable}
    rates = [share(f"{name} recordings passed", _passes(some)) for name, some in sets.items()]
    yield Section(
        title="Pass rates",
        method="Whole recordings, under the screening policy. CinC's “unusable” means too poor to "
        "diagnose from, and many such recordings still hold clear beats. The chart shows what "
        "another SNR threshold would pass.",
        figures=[
            rates[0],
            share("CirCor recordings without a murmur passed", murmur["absent"]).at_least(90),
            share("CirCor recordings with one passed", murmur["present"]),
            share("Those whose murmur the expert could not judge", murmur["unknown"]),
            rates[1].at_least(95),
            share("Its abnormal ones passed", classes["abnormal"]).at_least(95),
            rates[2],
        ],
        chart=Chart(
            x_label="SNR threshold (dB)",
            y_label="Passed (%)",
            curves=[threshold_curve(name, [f for _, f in some]) for name, some in sets.items()],
        ),
    )

    under_murmur = _by_fact(setting.each(_under_murmur_policy, _circor(setting)), "murmur")
    yield Section(
        title="Fairness to the sick",
        method="The pass rate of the first group less that of the second. CinC is compared within "
        "a subset, as devices differ between subsets. A subset with under "
        f"{_FEWEST_TO_COMPARE} recordings in either class is shown, but held to no target. "
        "In subset e, many abnormal recordings hold stretches of digital silence, which fail as "
        "dropouts.",
        figures=[
            gap("Murmur against none, CirCor", murmur["present"], murmur["absent"]).at_least(-3),
            gap(
                "The same under the murmur policy", under_murmur["present"], under_murmur["absent"]
            ),
            gap("Abnormal against normal, CinC", classes["abnormal"], classes["normal"]).within(3),
            share(
                "Passed under the murmur policy, CirCor",
                [ok for g in under_murmur.values() for ok in g],
            ),
            *_abnormal_against_normal(usable),
        ],
    )

    by_device = [(record.source, passed(found)) for record, found in usable]
    yield Section(
        title="Pass rates by group",
        method="CirCor, and CinC's usable recordings. Each CinC subset has its own device.",
        figures=[
            *_breakdown("CirCor", circor, ("age", "sex", "site", "murmur")),
            *(
                share(f"CinC, subset: {subset}", [ok for name, ok in by_device if name == subset])
                for subset in sorted(dict(by_device))
            ),
            *_breakdown("CinC", usable, ("sex", "diagnosis")),
        ],
    )


def threshold_curve(label: str, assessments: Sequence[Assessment]) -> Curve:
    """What would pass if the SNR threshold alone were moved."""
    snr_db = np.array([highest_passing_db(each, load_policy()) for each in assessments])
    rates = [round(100 * np.mean(snr_db >= threshold), 1) for threshold in _THRESHOLDS_DB]
    return Curve(label=label, x=list(map(float, _THRESHOLDS_DB)), y=rates)


def _abnormal_against_normal(usable: Sequence[Outcome]) -> Iterator[Figure]:
    for subset in "abcde":
        classes = _by_fact([outcome for outcome in usable if outcome[0].source == subset], "class")
        if fewest := min(len(classes["abnormal"]), len(classes["normal"])):
            label = f"Abnormal against normal, CinC subset {subset}"
            figure = gap(label, classes["abnormal"], classes["normal"])
            yield figure.within(3) if fewest >= _FEWEST_TO_COMPARE else figure


def _breakdown(name: str, outcomes: Sequence[Outcome], facts: Sequence[str]) -> Iterator[Figure]:
    for fact in facts:
        for value, passes in sorted(_by_fact(outcomes, fact).items()):
            yield share(f"{name}, {fact}: {value}", passes)


def _by_fact(outcomes: Sequence[Outcome], fact: str) -> dict[str, list[bool]]:
    groups = defaultdict(list)
    for record, found in outcomes:
        groups[record.facts[fact]].append(passed(found))
    return groups


def _passes(outcomes: Sequence[Outcome]) -> list[bool]:
    return [passed(found) for _, found in outcomes]


def _circor(setting: Setting) -> list[Record]:
    return [record for record in setting.hearts() if record.source == "circor"]


def _under_murmur_policy(setting: Setting, record: Record, _: Generator) -> Outcome:
    return record, setting.assess(record.audio(), policy="murmur")
