"""Counting: who passes, after how many tries, why not, and by which sensor."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean

import numpy as np

from qgate.reports.programme import figures
from qgate.reports.programme.figures import Grouping, Sensors
from qgate.reports.programme.inference import rate_of, wilson
from qgate.reports.programme.takes import UNKNOWN, Take, by_site, grouped, in_order
from qgate.reports.wording import log_name

_THRESHOLDS_DB = range(25)

Label = Callable[[Take], str]


def groupings(takes: Sequence[Take]) -> dict[Grouping, Label]:
    """Two clinics may each have a "nurse", or a patch with no serial: the log sets them apart."""
    several_logs = len({take.log for take in takes}) > 1

    def where(take: Take) -> str:
        return f" at {log_name(take.log)}" if several_logs else ""

    def device(take: Take) -> str:
        serials = take.device.serials
        return take.device.model + (f" {serials}" if serials else where(take))

    found: dict[Grouping, Label] = {
        "site": lambda take: take.site,
        "device": device,
        "operator": lambda take: take.operator + where(take),
        "sex": lambda take: take.sex,
        "bmi_group": lambda take: take.bmi_group,
    }
    if len({take.policy for take in takes}) > 1:
        found["policy"] = lambda take: take.policy
    if several_logs:
        found["log"] = lambda take: log_name(take.log)
    return found


def pass_rates(takes: Sequence[Take]) -> Iterator[figures.GroupRate]:
    for by, label in groupings(takes).items():
        for group, some in in_order(takes, label).items():
            yield figures.GroupRate(by=by, group=group, **rate_of(take.passed for take in some))


def visit_rates(takes: Sequence[Take]) -> Iterator[figures.VisitRate]:
    for site, visits in _visits(takes).items():
        groups: dict[tuple[str | None, str | None], list[list[Take]]] = {(None, None): visits}
        for sex, of_sex in in_order(visits, lambda visit: visit[0].sex).items():
            for bmi_group, some in in_order(of_sex, lambda visit: visit[0].bmi_group).items():
                groups[sex, bmi_group] = some
        for labels, some in groups.items():
            rate = rate_of(any(take.passed for take in visit) for visit in some)
            yield figures.VisitRate(site=site, sex=labels[0], bmi_group=labels[1], **rate)


def tries(takes: Sequence[Take]) -> Iterator[figures.Tries]:
    for site, visits in _visits(takes).items():
        passed_on = [next((n for n, t in enumerate(v, 1) if t.passed), 0) for v in visits]
        yield figures.Tries(
            site=site,
            visits=len(visits),
            mean_tries=fmean(n or len(visit) for n, visit in zip(passed_on, visits, strict=True)),
            first_try=passed_on.count(1),
            second_try=passed_on.count(2),
            later_try=sum(n > 2 for n in passed_on),
            no_pass=passed_on.count(0),
        )


def reasons(takes: Sequence[Take]) -> Iterator[figures.ReasonCount]:
    failed = [take for take in takes if not take.passed]
    counts = Counter(reason for take in failed for reason in take.reasons)
    for reason in sorted(counts, key=lambda each: (-counts[each], each)):
        share = counts[reason] / len(failed)
        yield figures.ReasonCount(reason=reason, takes=counts[reason], share=share)


def bands(takes: Sequence[Take]) -> Iterator[figures.Bands]:
    for site, some in in_order(takes, lambda take: take.site).items():
        counts = Counter(take.band or "no_snr" for take in some)
        yield figures.Bands(
            site=site, **{name: counts[name] for name in ("no_snr", "poor", "moderate", "good")}
        )


def best_sensors(takes: Sequence[Take]) -> Iterator[figures.BestSensor]:
    chosen = (take for take in takes if take.best is not None and len(take.device.sensors) > 1)
    for model, of_model in in_order(chosen, lambda take: take.device.model).items():
        devices = dict.fromkeys(take.device for take in of_model)
        names = dict.fromkeys(name for device in devices for name in device.sensors)
        for site, some in in_order(of_model, lambda take: take.site).items():
            counts = Counter(take.best for take in some)
            for name in names:
                yield figures.BestSensor(device=model, site=site, sensor=name, takes=counts[name])


def best_against_centre(takes: Sequence[Take]) -> Iterator[figures.SensorRate]:
    for site, bmi_group, some in _strata([t for t in takes if t.device.centre is not None]):
        outcomes: dict[Sensors, list[bool]] = {
            "best": [take.passed for take in some],
            "centre": [take.deciding_db(centre=True) >= take.pass_db for take in some],
        }
        for sensors, passed in outcomes.items():
            yield figures.SensorRate(
                site=site, bmi_group=bmi_group, sensors=sensors, **rate_of(passed)
            )


def thresholds(takes: Sequence[Take]) -> Iterator[figures.ThresholdRate]:
    for site, bmi_group, some in _strata(takes):
        deciding: dict[Sensors, list[float]] = {
            "best": [take.deciding_db(centre=False) for take in some],
            "centre": [t.deciding_db(centre=True) for t in some if t.device.centre is not None],
        }
        for sensors, snrs_db in deciding.items():
            below = np.searchsorted(np.sort(snrs_db), _THRESHOLDS_DB) if snrs_db else ()
            for threshold_db, failed in zip(_THRESHOLDS_DB, below, strict=False):
                yield figures.ThresholdRate(
                    site=site,
                    bmi_group=bmi_group,
                    sensors=sensors,
                    threshold_db=threshold_db,
                    **wilson(len(snrs_db) - int(failed), len(snrs_db)).model_dump(),
                )


def _strata(takes: Sequence[Take]) -> Iterator[tuple[str | None, str | None, Sequence[Take]]]:
    for site, at_site in by_site(takes) if takes else ():
        yield site, None, at_site
        for bmi_group, some in in_order(at_site, lambda take: take.bmi_half).items():
            if bmi_group != UNKNOWN:
                yield site, bmi_group, some


def _visits(takes: Sequence[Take]) -> dict[str, list[list[Take]]]:
    """By site: the tries of one examination, or else of one subject on one day."""
    known = (take for take in takes if take.subject is not None)
    visits = grouped(known, lambda t: (t.patient, t.site, t.examination or t.time[:10]))
    return in_order(visits.values(), lambda visit: visit[0].site)
