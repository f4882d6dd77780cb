"""The ways to group takes, and the order in which groups are shown."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from qgate.reports.programme.figures import Grouping
from qgate.reports.programme.takes import BMI_GROUPS, HEAVIER, UNKNOWN, TakeSummary

_ORDER = ("aortic", "pulmonary", "tricuspid", "mitral", "mitral_left", *BMI_GROUPS, HEAVIER)

T = TypeVar("T")
K = TypeVar("K")
Label = Callable[[TakeSummary], str]


def groupings(takes: Sequence[TakeSummary]) -> dict[Grouping, Label]:
    """The ways to group takes. Names include the log, as two clinics may each have a "nurse"."""
    several_logs = len({take.log for take in takes}) > 1

    def where(take: TakeSummary) -> str:
        return f" at {take.where}" if several_logs else ""

    def device(take: TakeSummary) -> str:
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
        found["log"] = lambda take: take.where
    return found


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def in_order(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    """Grouped by a label: sites as they are examined, BMI as it rises, and the unknown last."""
    groups = grouped(items, key)
    return {label: groups[label] for label in sorted(groups, key=rank)}


def rank(label: str) -> tuple[bool, int, str]:
    return label == UNKNOWN, _ORDER.index(label) if label in _ORDER else len(_ORDER), label


def by_site(takes: Sequence[TakeSummary]) -> list[tuple[str | None, Sequence[TakeSummary]]]:
    """The takes of all sites together (None), and then of each site if there are several."""
    sites = in_order(takes, lambda take: take.site)
    return [(None, takes), *(sites.items() if len(sites) > 1 else ())]
