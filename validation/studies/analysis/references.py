"""Do the witnesses find the beats, and catch swapped sounds and another patient's rhythm?"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.random import Generator
from scipy import signal
from wfdb import processing

from device_io.recording import Channel, Recording
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.leads import PulseShape
from qgate.analysis.ecg import r_peaks
from qgate.analysis.pulse import is_inverted
from qgate.analysis.references import check_references
from qgate.analysis.tracks import track
from qgate.gate.assessment import Assessment, WitnessStatus
from qgate.gate.policy import WitnessRules
from validation.figures import Figure, Section, share
from validation.studies.analysis.cases import (
    Case,
    assessed,
    quantile,
    swapped,
    with_finger_pulse,
    with_pulse,
)

_XQRS_HZ = 360
_START_UP_S = 0.025
_SAME_BEAT_MS = 75
_PULSES = 40


def real_ecg(cases: Sequence[Case]) -> Section:
    readable = [case for case in cases if case.assessment.witnesses[0].status != "noisy"]
    counts = {case.name: against_xqrs(case) for case in cases}
    heard = [case for case in readable if case.assessment.selected_sensor]
    own = [case.assessment.witnesses[0] for case in heard]
    strangers = [
        status(_lead_alone(other), case.assessment)
        for case, other in permutations(heard, 2)
        if case.assessment.window_s and case.assessment.window_s[1] <= other.recording.duration_s
    ]
    noisy = ", ".join(sorted(set(counts) - {case.name for case in readable})) or "none"
    return Section(
        title="ECG, on real recordings",
        method="Three EPHNOGRAM records and twenty of CinC 2016 subset a. The detector was "
        "developed on the three and on simulation. The figures are not blind: the twenty showed "
        "that it must ignore a converter's start-up, and the ends of a recording. "
        f"XQRS runs at {_XQRS_HZ} Hz with that start-up removed too, which otherwise blinds it "
        f"on half of them. Peaks within {_SAME_BEAT_MS} ms are the same beat. Reported as noisy, "
        f"with no peaks in the record: {noisy}. Both detectors mark noise there.",
        figures=[
            f1("F1 against XQRS, every record", list(counts.values())).at_least(0.99),
            f1(
                "The same, without those reported as noisy", [counts[c.name] for c in readable]
            ).at_least(0.99),
            share("The patient's own ECG agrees", [w.status == "agrees" for w in own]),
            quantile(
                "S1s that follow an R peak, in the worst record",
                [100 * (witness.s1_share or 0) for witness in own],
                0,
                "%",
                "records",
            ),
            share(
                "S1 and S2 exchanged: reported as swapped",
                [status(c.recording, swapped(c.assessment)) == "swapped" for c in heard],
            ),
            share("Another record's ECG agrees", [found == "agrees" for found in strangers]),
        ],
    )


def simulated_pulse(rng: Generator) -> Section:
    takes = [
        simulate(Scene(heart=Heart(rng.uniform(45, 130)), rate_hz=1000), rng.integers(2**32).item())
        for _ in range(_PULSES)
    ]
    hearts = [(take, assessed(take.recording, "screening")) for take in takes]
    shapes = [PulseShape.draw(rng) for _ in takes]
    leads = [
        track(with_finger_pulse(take, shape, None).samples[:, 1], take.recording.rate_hz)
        for take, shape in zip(takes, shapes, strict=True)
    ]
    figures = [share("Polarity judged rightly", [not is_inverted(lead) for lead in leads])]
    for tolerance_s in (0.02, 0.08):
        pulses = [with_finger_pulse(t, s, tolerance_s) for t, s in zip(takes, shapes, strict=True)]
        own = [(pulse, heard) for pulse, (_, heard) in zip(pulses, hearts, strict=True)]
        others = zip(pulses[1:], hearts, strict=False)
        within = f"Tolerance of {1000 * tolerance_s:g} ms"
        figures += [
            share(
                f"{within}: a pulse that peaks as S2 starts agrees",
                [status(with_pulse(t, 0, tolerance_s), a) == "agrees" for t, a in hearts],
            ),
            share(f"{within}: own pulse agrees", [status(p, a) == "agrees" for p, a in own]),
            share(
                f"{within}: agrees with S1 and S2 exchanged",
                [status(p, swapped(a)) == "agrees" for p, a in own],
            ),
            share(
                f"{within}: another's pulse agrees",
                [status(p, a) == "agrees" for p, (_, a) in others],
            ),
        ]
    return Section(
        title="Pulse, in simulation",
        method="Simulated hearts at 45 to 130 beats a minute. Unless a row says otherwise, each "
        "has a pulse of random shape that starts 100 to 280 ms after S1 and rises for 90 to 240 "
        "ms, whenever S2 comes. Half are seen through a sensor's high-pass filter. These ranges "
        "are assumptions. No real recording of heart sound with a pulse was available.",
        figures=figures,
    )


def status(recording: Recording, assessment: Assessment) -> WitnessStatus:
    return next(check_references(recording, assessment, WitnessRules())).status


def against_xqrs(case: Case) -> tuple[int, int, int]:
    """Beats that both find, that only we find, and that only XQRS finds."""
    rate_hz, lead = round(case.recording.rate_hz), case.ecg
    known = np.flatnonzero(np.isfinite(lead))
    known = known[known >= _START_UP_S * rate_hz]
    bridged = np.interp(np.arange(len(lead)), known, lead[known] - np.median(lead[known]))
    slow = signal.resample_poly(bridged, _XQRS_HZ, rate_hz, padtype="line")
    theirs = np.rint(processing.xqrs_detect(slow, _XQRS_HZ, verbose=False) * 1000 / _XQRS_HZ)
    found = processing.compare_annotations(theirs, r_peaks(track(lead, rate_hz)), _SAME_BEAT_MS)
    return found.tp, found.fp, found.fn


def f1(label: str, counts: Sequence[tuple[int, int, int]]) -> Figure:
    both, ours, theirs = np.sum(counts, axis=0)
    return Figure(
        label=label,
        value=round(2 * both / (2 * both + ours + theirs), 4),
        basis=f"{len(counts)} records: {both} beats shared, {ours} ours alone, {theirs} theirs",
    )


def _lead_alone(case: Case) -> Recording:
    channels = (Channel(name="ECG", role="ecg"),)
    return Recording(case.ecg[:, np.newaxis], case.recording.rate_hz, channels)
