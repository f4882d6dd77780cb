"""A replay, as one more check on a case. A file has no button to ask for one later."""

from dataclasses import replace

from device_io.errors import InputError
from qgate.evidence.audit.replay import replay
from qgate.evidence.formats.entry import Entry
from qgate.reports.cases import Case
from qgate.reports.checks import Check
from qgate.reports.wording import count

_NAME = "Replay"


def with_replay(case: Case) -> Case:
    if case.entry is None or "samples" not in case.held:
        return case
    return replace(case, checks=(*case.checks, _check(case.entry, case.held["samples"])))


def _check(entry: Entry, samples: bytes) -> Check:
    try:
        result = replay(entry, samples)
    except InputError as error:
        return Check(_NAME, "not_checked", error.message)
    if result.outcome == "different":
        differences = sum(not each.tolerated for each in result.differences)
        detail = (
            f"Decided again, it is a {result.assessment.verdict}, with "
            f"{count(differences, 'difference')}. qgate replay lists them."
        )
        return Check(_NAME, "differs", detail)
    closeness = "identical" if result.outcome == "identical" else "the same within tolerance"
    return Check(_NAME, "verified", f"Decided again from the samples, it is {closeness}.")
