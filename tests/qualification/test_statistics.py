from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from device_io.config import read_toml
from qgate.qualification.criteria import DEFAULT_CRITERIA, AcceptanceCriterion, Criteria, judge
from qgate.qualification.statistics import group_difference, kappa, paired_difference, rate

pytestmark = pytest.mark.requirement("QUAL-001")

UNDER_10 = AcceptanceCriterion(name="Few", figures="*", under=10)


def people(true, total, takes=1):
    return [(str(n), n < true) for n in range(total) for _ in range(takes)]


@pytest.mark.parametrize(("true", "total"), [(0, 299), (0, 13), (3, 40), (81, 263), (20, 20)])
def test_with_one_take_each_the_bounds_are_clopper_and_pearsons(true, total):
    exact = stats.binomtest(true, total).proportion_ci(0.9, method="exact")
    found = rate(people(true, total))
    assert (found.low, found.high) == pytest.approx(100 * np.array(exact), rel=0.03)


def test_copies_of_a_take_add_no_certainty_and_order_changes_nothing():
    once, copied = rate(people(3, 20)), rate(people(3, 20, takes=12)[::-1])
    assert (copied.low, copied.high) == pytest.approx((once.low, once.high))
    assert (copied.people, copied.takes) == (20, 240)


def test_the_upper_bound_covers_the_truth_when_people_differ_widely():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        chances, takes = rng.beta(0.2, 1.8, 15), rng.integers(1, 12, 15)
        study = [(str(n), rng.random() < chances[n]) for n in range(15) for _ in range(takes[n])]
        covered.append(rate(study).high > 10)
    assert sum(covered) >= 95


def test_differences_stay_open_when_nothing_differs():
    paired = paired_difference(people(0, 59))
    assert (paired.low, paired.value, paired.high) == pytest.approx((-5, 0, 5), abs=0.2)
    apart = group_difference(people(56, 70), people(48, 80))
    assert apart.value == pytest.approx(20)
    assert 5 < apart.low < 8  # Newcombe's bounds are 7.7 and 31.4.
    assert 31 < apart.high < 34


def test_kappa_is_cohens_and_full_agreement_of_few_people_is_not_certain():
    cells = {(True, True): 20, (True, False): 5, (False, True): 10, (False, False): 15}
    verdicts = [both for both, times in cells.items() for _ in range(times)]
    assert kappa((str(n), *both) for n, both in enumerate(verdicts)).value == pytest.approx(0.4)
    agreed = kappa((str(n), n > 1, n > 1) for n in range(4))
    assert (agreed.value, agreed.low < 0.3) == (1, True)


@pytest.mark.parametrize(
    ("true", "total", "finding"),
    [(0, 30, "shown"), (0, 27, "inconclusive"), (6, 30, "inconclusive"), (7, 30, "refuted")],
)
def test_a_criterion_is_judged_by_the_bounds_whichever_way_it_is_worded(true, total, finding):
    assert judge(UNDER_10, {"a": rate(people(true, total))}).finding == finding
    over_90 = AcceptanceCriterion(name="Most", figures="*", over=90)
    assert judge(over_90, {"a": rate(people(total - true, total))}).finding == finding


def test_the_worst_figure_decides_and_none_is_no_finding():
    judged = judge(UNDER_10, {"good": rate(people(0, 99)), "bad": rate(people(9, 12))})
    assert (judged.finding, judged.figure) == ("refuted", "bad")
    assert judge(UNDER_10, {}).finding == "not addressed"


def test_an_inconclusive_criterion_says_how_many_more_people_it_needs():
    under_1 = AcceptanceCriterion(name="Rare", figures="*", under=1)
    assert judge(under_1, {"a": rate(people(0, 100))}).more_people == pytest.approx(199, abs=6)
    assert judge(UNDER_10, {"a": rate(people(2, 20))}).more_people is None


def test_the_manual_gives_the_default_criteria():
    page = (Path(__file__).parents[2] / "docs/qualifying.md").read_text("utf-8")
    defaults = read_toml(DEFAULT_CRITERIA, Criteria).criteria
    assert "".join(f"| `{each.figures}` | {each.limit} |\n" for each in defaults) in page
