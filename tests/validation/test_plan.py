import re
from pathlib import Path

import pytest

from validation import plan
from validation.figures import Section, on_devices
from validation.report import Report

pytestmark = pytest.mark.requirement("PROJ-072")

ROOT = Path(__file__).parents[2]


def finding_on_each_device(**passed_and_people):
    groups = {
        device: [(str(n), n < passed) for n in range(people)]
        for device, (passed, people) in passed_and_people.items()
    }
    figures = list(on_devices("10 dB over, as recorded", groups))
    judgements = plan.judged(
        [Section(title="Other sounds over a heart", method="", figures=figures)]
    )
    (found,) = (each for each in judgements if each.figure)
    return found.finding, found.figure.rpartition(" ")[2], plan.verdict(judgements)


def test_the_worst_device_decides_however_well_the_rest_do():
    finding, device, verdict = finding_on_each_device(large=(0, 500), low=(8, 13))
    assert (finding, device) == ("refuted", "low")
    assert verdict.startswith("The plan rejects this model")


def test_only_a_small_device_is_shown_by_its_estimate():
    assert finding_on_each_device(small=(2, 13))[0] == "shown"
    assert finding_on_each_device(small=(4, 13))[0] == "inconclusive"
    assert finding_on_each_device(large=(6, 39))[0] == "inconclusive"


def test_the_limits_in_the_code_are_those_that_the_plan_fixed():
    text = (ROOT / "traceability/dossier/prose/model-changes.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (\d+) \| (HAZ-\d) \|[^|]+\|([^|]+\|[^|]+)\|", text)
    written = [
        (number, hazard, float(limit))
        for number, hazard, limits in rows
        for limit in re.findall(r"[\d.]*\d", limits)
    ]
    coded = [(c.name.split(".")[0], c.hazard, abs(c.under or c.over)) for c in plan.CRITERIA]
    assert coded == written


def test_the_published_report_addresses_every_criterion():
    report = Report.model_validate_json((ROOT / "validation/results/report.json").read_bytes())
    assert [each.criterion.name for each in report.judgements() if not each.figure] == []
