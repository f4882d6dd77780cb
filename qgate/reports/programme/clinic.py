"""What one clinic's Outcomes page counts, and the sensor alerts of its latest takes."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from device_io.errors import InputError
from qgate.evidence.current.examination import CurrentExamination
from qgate.evidence.view import View
from qgate.reports.programme.alerts import failing_sensors
from qgate.reports.programme.figures import Alert
from qgate.reports.programme.groups import grouped
from qgate.reports.programme.takes import TakeSummary, take_of
from qgate.reports.wording import OUTCOME_NAMES

RECENT_TAKES = 200


def outcome_counts(examinations: Iterable[CurrentExamination]) -> dict[bool, dict[str, str]]:
    """Count each outcome, for real examinations (True) and for any others. Voids are left out."""
    counts = Counter[tuple[bool, str]](
        (each.is_real, each.outcome) for each in examinations if not each.voided
    )
    return {
        is_real: {
            name: f"{counts[is_real, outcome]:,}"
            for outcome, name in OUTCOME_NAMES.items()
            if outcome != "unverified" or counts[is_real, outcome]
        }
        for is_real in sorted({is_real for is_real, _ in counts} or {True}, reverse=True)
    }


def sensor_alerts(view: View) -> Iterator[tuple[TakeSummary, Alert]]:
    """The sensor alerts of the latest takes, each with its device's last take."""
    takes = []
    for each in islice(view.decisions(newest_first=True), RECENT_TAKES):
        with suppress(InputError):  # A take that a later release signed must not hide the page.
            takes += [take_of(each, {})] if each.counts else []
    for own in grouped(takes, lambda take: (take.kind, take.device)).values():
        yield from ((own[0], alert) for alert in failing_sensors(own))
