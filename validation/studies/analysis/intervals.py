"""Are the cardiac time intervals right in simulation, and plausible and steady in life?"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal

from device_io.recording import Channel
from device_io.simulator import Heart, Scene, simulate
from qgate.gate.assessment import Assessment, Intervals
from validation.figures import Figure, Section, share
from validation.studies.analysis.cases import Case, Wave, assessed, quantile

CHANNELS = (Channel(name="1"), Channel(name="ECG", role="ecg"))
NAMES = ("R to S1", "R to S2", "S1 to S2")
_TAKES = 100
_TRUTH_HZ = 10_000
_R_WITHIN_S = 0.02


def simulated(rng: Generator) -> Section:
    by_take = []
    for _ in range(_TAKES):
        heart = Heart(rng.uniform(45, 150), irregularity=rng.uniform(0.01, 0.1))
        rate_hz = rng.choice([1000, 2000, 10_000]).item()
        scene = Scene(CHANNELS, rate_hz, heart=heart, background=rng.uniform(0.02, 0.1))
        if len(errors := errors_ms(scene, rng.integers(2**32).item())):
            by_take.append(errors)
    medians_ms = np.abs([np.median(errors, axis=0) for errors in by_take])
    beats_ms = np.abs(np.concatenate(by_take)).round(6)
    return Section(
        title="Time intervals, in simulation",
        method=f"{_TAKES} simulated takes at 45 to 150 beats a minute and 1 to 10 kHz, with noise "
        "up to where the timing policy fails. Each sound is made by two valves. The truth is "
        "read from the same take with no noise and no filter: the top of the R wave, and the "
        "centre of each sound, weighted by the fourth power of its envelope, as qgate defines it.",
        figures=[
            share("Takes with all three intervals", [n < len(by_take) for n in range(_TAKES)]),
            *(
                quantile(
                    f"{name}: worst error of a take's median", column, 1, " ms", "takes"
                ).at_most(3)
                for name, column in zip(NAMES, medians_ms.T.tolist(), strict=True)
            ),
            share("Medians within 3 ms", (medians_ms.round(6).ravel() <= 3).tolist()),
            quantile(
                "Median error of a median", medians_ms.ravel().tolist(), 0.5, " ms", "medians"
            ),
            share("Single beats' intervals within 3 ms", (beats_ms.ravel() <= 3).tolist()),
        ],
    )


def errors_ms(scene: Scene, seed: int) -> Wave:
    """One row for each beat that has all three intervals, and one column for each of them."""
    found = intervals_of(assessed(simulate(scene, seed).recording))
    clean = simulate(replace(scene, background=0, rate_hz=_TRUTH_HZ), seed)
    envelope = np.abs(signal.hilbert(clean.recording.samples[:, 0]))
    lead = clean.recording.samples[:, 1].astype(np.float64)
    truths_s = np.array(
        [
            (
                _peak_s(lead, max(s1[0] - _R_WITHIN_S, 0), s1[0] + _R_WITHIN_S),
                _centre_s(envelope, *s1[:2]),
                _centre_s(envelope, *s2[:2]),
            )
            for s1, s2 in zip(clean.segments, clean.segments[2:], strict=False)
            if s1[2] == "s1"
        ]
    )
    rows = []
    for beat in found.beats if found else ():
        if beat.r_to_s1_s is not None and beat.r_to_s2_s is not None:
            r_s, s1_s, s2_s = truths_s[np.abs(truths_s[:, 1] - beat.s1_s).argmin()]
            measured_s = beat.r_to_s1_s, beat.r_to_s2_s, beat.s1_to_s2_s
            rows.append(np.subtract(measured_s, (s1_s - r_s, s2_s - r_s, s2_s - s1_s)))
    return np.array(rows, dtype=np.float64) * 1000


def real(cases: Sequence[Case]) -> Section:
    timed = [found for case in cases if (found := intervals_of(case.assessment))]
    tables = [by_beat_ms(found) for found in timed]
    figures = [share("Records that pass", [bool(intervals_of(c.assessment)) for c in cases])]
    for column, name in enumerate(NAMES):
        values = [table[:, column] for table in tables if len(table)]
        medians = [np.median(each) for each in values]
        spreads = [float(np.ptp(np.quantile(each, [0.25, 0.75]))) for each in values]
        halves = [float(np.ptp([np.median(h) for h in np.array_split(v, 2)])) for v in values]
        figures += [
            Figure(
                label=f"{name}: the median record",
                value=round(float(np.median(medians))),
                unit=" ms",
                basis=f"from {min(medians):.0f} to {max(medians):.0f} ms",
            ),
            _typical(f"{name}: interquartile range within a record", spreads),
            _typical(f"{name}: first half's median against the second's", halves),
        ]
    return Section(
        title="Time intervals, on real recordings",
        method="The same records as for the ECG, under the timing policy. They come with no true "
        "intervals, so this shows only what is measured and how steadily. The spread includes "
        "the heart's own, which follows breathing.",
        figures=figures,
    )


def intervals_of(assessment: Assessment) -> Intervals | None:
    return assessment.timing.intervals if assessment.timing else None


def by_beat_ms(intervals: Intervals) -> Wave:
    rows = [(beat.r_to_s1_s, beat.r_to_s2_s, beat.s1_to_s2_s) for beat in intervals.beats]
    return 1000 * np.array([row for row in rows if None not in row], dtype=np.float64)


def _typical(label: str, values_ms: Sequence[float]) -> Figure:
    basis = f"median of {len(values_ms)} records; at most {max(values_ms):.0f} ms"
    return Figure(label=label, value=round(float(np.median(values_ms)), 1), unit=" ms", basis=basis)


def _peak_s(wave: Wave, start_s: float, end_s: float) -> float:
    start, end = int(start_s * _TRUTH_HZ), math.ceil(end_s * _TRUTH_HZ)
    return (start + int(wave[start:end].argmax())) / _TRUTH_HZ


def _centre_s(envelope: Wave, start_s: float, end_s: float) -> float:
    samples = np.arange(int(start_s * _TRUTH_HZ), math.ceil(end_s * _TRUTH_HZ))
    return float(np.average(samples, weights=envelope[samples] ** 4)) / _TRUTH_HZ
