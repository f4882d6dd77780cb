"""How the SNR is spread, and how it differs between patients.

A patient's takes resemble each other, so every test counts a patient once, by their mean.
"""

from collections.abc import Iterator, Sequence
from statistics import fmean, stdev

import numpy as np
from numpy.typing import ArrayLike

from qgate.reports.programme import figures
from qgate.reports.programme.figures import Grouping, Sensors
from qgate.reports.programme.inference import pearson, welch
from qgate.reports.programme.rates import Label
from qgate.reports.programme.takes import HEAVIER, LEAN, UNKNOWN, Take, by_site, grouped, in_order

_BIN_DB = 2
_CONTRASTS: dict[Grouping, tuple[Label, str, str]] = {
    "sex": (lambda take: take.sex, "female", "male"),
    "bmi_group": (lambda take: take.bmi_half, HEAVIER, LEAN),
}


def histogram(takes: Sequence[Take]) -> Iterator[figures.SnrBin]:
    heard = [take for take in takes if take.snr_db is not None]
    readings: dict[Sensors, list[ArrayLike]] = {
        "best": [take.snr_db for take in takes if take.snr_db is not None],
        "centre": [t.sensors_db[t.device.centre] for t in heard if t.device.centre is not None],
        "all": [take.sensors_db for take in heard],
    }
    for sensors, parts in readings.items():
        snrs_db = np.concatenate([[], *map(np.atleast_1d, parts)])
        bins, counts = np.unique(snrs_db[np.isfinite(snrs_db)] // _BIN_DB, return_counts=True)
        for from_db, count in zip(bins.astype(int) * _BIN_DB, counts, strict=True):
            yield figures.SnrBin(
                sensors=sensors, from_db=from_db, to_db=from_db + _BIN_DB, readings=count
            )


def spreads(takes: Sequence[Take]) -> Iterator[figures.SnrSpread]:
    for by, site, groups in _groups(takes):
        for group, means_db in groups.items():
            yield figures.SnrSpread(
                by=by,
                site=site,
                group=group,
                patients=len(means_db),
                mean_db=fmean(means_db),
                sd_db=stdev(means_db) if len(means_db) > 1 else None,
            )


def tests(takes: Sequence[Take]) -> Iterator[figures.Welch]:
    for by, site, groups in _groups(takes):
        _, group, against = _CONTRASTS[by]
        if found := welch(groups.get(group, []), groups.get(against, [])):
            yield figures.Welch(by=by, site=site, group=group, against=against, **found)


def correlations(takes: Sequence[Take]) -> Iterator[figures.Correlation]:
    for site, some in by_site(takes):
        points = _bmi_and_snr(some)
        if found := pearson([bmi for bmi, _ in points], [snr_db for _, snr_db in points]):
            yield figures.Correlation(site=site, patients=len(points), **found)


def at_each_bmi(takes: Sequence[Take]) -> Iterator[figures.SnrAtBmi]:
    for bmi, points in sorted(grouped(_bmi_and_snr(takes), lambda each: round(each[0])).items()):
        yield figures.SnrAtBmi(bmi=bmi, patients=len(points), mean_db=fmean(p[1] for p in points))


def _groups(takes: Sequence[Take]) -> Iterator[tuple[Grouping, str | None, dict[str, list[float]]]]:
    for by, (label, _, _) in _CONTRASTS.items():
        for site, at_site in by_site(takes):
            known = (t for t in at_site if t.snr_db is not None and label(t) != UNKNOWN)
            groups = in_order(known, label).items()
            yield by, site, {group: list(map(_mean_db, _patients(some))) for group, some in groups}


def _bmi_and_snr(takes: Sequence[Take]) -> list[tuple[float, float]]:
    patients = _patients([t for t in takes if t.snr_db is not None and t.bmi is not None])
    return [(fmean(t.bmi for t in own if t.bmi is not None), _mean_db(own)) for own in patients]


def _patients(takes: Sequence[Take]) -> list[list[Take]]:
    return list(grouped(takes, lambda take: take.patient).values())


def _mean_db(takes: Sequence[Take]) -> float:
    return fmean(take.snr_db for take in takes if take.snr_db is not None)
