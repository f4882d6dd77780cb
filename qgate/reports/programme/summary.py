"""From takes to figures."""

from collections.abc import Sequence
from typing import get_args

from qgate.reports.programme import rates, snr, watch
from qgate.reports.programme.figures import Cohort, Kind, Programme
from qgate.reports.programme.inference import wilson
from qgate.reports.programme.sources import Takes
from qgate.reports.programme.takes import Take, grouped


def summarise(takes: Takes) -> Programme:
    kinds = grouped(takes.in_order(), lambda take: take.kind)
    cohorts = tuple(cohort(kinds[kind]) for kind in get_args(Kind) if kind in kinds)
    return Programme(filter=takes.filter, sources=tuple(takes.sources), cohorts=cohorts)


def cohort(takes: Sequence[Take]) -> Cohort:
    """Of takes of one kind, in the order of their logs."""
    return Cohort(
        kind=takes[0].kind,
        first=min(take.time for take in takes),
        last=max(take.time for take in takes),
        patients=len({take.patient for take in takes if take.subject is not None}),
        overall=wilson(sum(take.passed for take in takes), len(takes)),
        alerts=(*watch.failing_sensors(takes), *watch.failing_groups(takes)),
        pass_rates=tuple(rates.pass_rates(takes)),
        visit_rates=tuple(rates.visit_rates(takes)),
        tries=tuple(rates.tries(takes)),
        reasons=tuple(rates.reasons(takes)),
        bands=tuple(rates.bands(takes)),
        best_sensors=tuple(rates.best_sensors(takes)),
        best_against_centre=tuple(rates.best_against_centre(takes)),
        thresholds=tuple(rates.thresholds(takes)),
        snr_histogram=tuple(snr.histogram(takes)),
        snr_groups=tuple(snr.spreads(takes)),
        snr_tests=tuple(snr.tests(takes)),
        snr_at_bmi=tuple(snr.at_each_bmi(takes)),
        bmi_correlations=tuple(snr.correlations(takes)),
    )
