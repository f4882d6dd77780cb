import numpy as np
import pytest

from validation.studies.analysis.cases import real_cases, swapped
from validation.studies.analysis.intervals import intervals_of
from validation.studies.analysis.references import against_xqrs, f1, status


@pytest.fixture(scope="module")
def cases(data_dir):
    return real_cases(data_dir)


@pytest.fixture(scope="module")
def readable(cases):
    return [case for case in cases if case.assessment.witnesses[0].status != "noisy"]


@pytest.mark.requirement("ANA-001")
def test_r_peaks_agree_with_xqrs_wherever_the_lead_is_not_reported_as_noisy(cases, readable):
    assert len(readable) >= len(cases) - 1 >= 22
    assert f1("", [against_xqrs(case) for case in readable]).value >= 0.99


@pytest.mark.requirement("ANA-003")
def test_the_own_ecg_agrees_and_shows_a_swap(readable):
    heard = [case for case in readable if case.assessment.witnesses[0].status == "agrees"]
    assert len(heard) >= 0.9 * len(readable)
    assert {status(case.recording, swapped(case.assessment)) for case in heard} == {"swapped"}


@pytest.mark.requirement("ANA-008")
def test_intervals_are_plausible_and_steady(readable):
    timed = [each for case in readable if (each := intervals_of(case.assessment)) and each.r_to_s1]
    assert len(timed) >= 10
    assert all(0.01 < each.r_to_s1.median_s < 0.12 for each in timed)
    assert all(0.25 < each.r_to_s2.median_s < 0.48 for each in timed)
    assert np.median([each.r_to_s1.iqr_s for each in timed]) < 0.01
    assert np.median([each.r_to_s2.iqr_s for each in timed]) < 0.02
