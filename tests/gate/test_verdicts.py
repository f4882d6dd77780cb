"""The last step alone, on candidates that are made by hand, so that no network has a say."""

import numpy as np
import pytest

import qgate
from qgate.gate import pipeline
from qgate.gate.assessment import Validity
from qgate.gate.candidates import Candidate
from qgate.gate.criteria import WindowFigures, window_criteria
from qgate.gate.pipeline import Measurements
from qgate.gate.segmentation.sections import Window
from tests.gate.takes import conditioned, damage, steady
from tests.gate.tones import THRESHOLDS

BEATS = steady(14)
POLICY = qgate.load_policy("screening@1.0.0")
BY_SCORE = THRESHOLDS.model_copy(update={"min_validity": 0.5, "floors": {}, "ceilings": {}})


def candidate(
    sensor=0, snr_db=10, score=0.9, window_s=(0, 10), faults=(), quality=0.7, short=False
):
    """Valid if its score is over a half. With no score, it was not validated."""
    window = Window.over(BEATS, *(round(2000 * time_s) for time_s in window_s))
    validity = score and Validity(**dict.fromkeys(Validity.model_fields, score))
    figures = WindowFigures(faults, window.cycles, snr_db, validity, None, quality, short)
    return Candidate(sensor, window, figures, window_criteria(figures, POLICY, BY_SCORE))


@pytest.fixture
def decide(monkeypatch):
    def decide(*candidates, **fields):
        found = Measurements(conditioned(np.zeros((2, 30000)), **fields), BEATS, candidates)
        monkeypatch.setattr(pipeline, "measure", lambda *_: found)
        return pipeline.decide(None, POLICY, None)

    return decide


@pytest.mark.requirement("GATE-001")
def test_a_pass_reports_the_winning_reading(decide):
    winner = candidate(1, 13, window_s=(2, 12), quality=0.6)
    found = decide(candidate(0, 9, score=0.99), winner, candidate(1, 12))
    assert (found.verdict, found.selected_sensor, found.snr_db) == ("pass", "2", 13)
    assert (found.window_s, found.cycles, found.heart_rate_bpm) == ((2, 12), 9, 60)
    assert (found.quality_score, found.segments) == (0.6, BEATS.segments())
    assert [(s.snr_db, s.band, s.eligible, s.window_s) for s in found.sensors] == [
        (9, "moderate", True, (0, 10)),
        (13, "good", True, (2, 12)),
    ]
    assert found.sensors[1].validity == winner.figures.validity


@pytest.mark.requirement("GATE-001")
def test_a_tie_goes_to_the_lower_channel_and_then_the_earlier_window(decide):
    tied = [candidate(1), candidate(0, window_s=(2, 12)), candidate(0, window_s=(1, 11))]
    for candidates in (tied, tied[::-1]):
        found = decide(*candidates)
        assert (found.selected_sensor, found.window_s) == ("1", (1, 11))


@pytest.mark.requirement("GATE-007")
@pytest.mark.parametrize(
    ("only", "duration_s", "reasons"),
    [
        (candidate(snr_db=8, window_s=(0, 6.5)), 15, ()),
        (candidate(snr_db=7.99), 15, ("low_snr",)),
        (candidate(window_s=(0, 6.4)), 15, ("too_few_cycles",)),
        (candidate(score=0.1), 15, ("unsegmentable",)),
        (candidate(score=0.1, window_s=(0, 4)), 10, ("unsegmentable",)),
        (
            candidate(score=0.1, window_s=(0, 4), short=True),
            9.9,
            ("too_few_cycles", "unsegmentable"),
        ),
        (
            candidate(snr_db=3, score=0.1, faults=("clipping",)),
            15,
            ("clipping", "unsegmentable", "low_snr"),
        ),
    ],
)
def test_every_criterion_that_is_missed_is_a_reason(decide, only, duration_s, reasons):
    found = decide(only, duration_s=duration_s)
    assert (found.verdict, found.reasons) == ("fail" if reasons else "pass", reasons)
    assert ("nothing about the health" in found.guidance.message) == (not reasons)
    assert only.passes == (not reasons)


@pytest.mark.requirement("GATE-010")
def test_a_faint_heart_is_selected_over_anything_louder(decide):
    for louder in (candidate(0, 30, score=0.4), candidate(0, 30, score=1, faults=("clipping",))):
        found = decide(louder, candidate(1, 5, score=0.6))
        assert (found.selected_sensor, found.reasons) == ("2", ("low_snr",))


@pytest.mark.requirement("GATE-010")
def test_with_nothing_eligible_the_likeliest_heart_explains_the_fail(decide):
    found = decide(
        candidate(0, 30, score=None), candidate(0, 20, 0.1), candidate(1, 2, 0.4, quality=0.2)
    )
    assert (found.reasons, found.quality_score) == (("unsegmentable", "low_snr"), 0.2)
    assert (found.selected_sensor, found.snr_db, found.window_s) == (None, None, None)
    assert (found.cycles, found.heart_rate_bpm) == (0, None)
    assert decide(candidate(faults=("mains_hum",))).quality_score == 0


@pytest.mark.requirement("GATE-010")
@pytest.mark.parametrize(
    ("only", "snr_db", "faults"),
    [
        (candidate(snr_db=8, score=0.1), None, ("not_heart_sound",)),
        (candidate(snr_db=7.99, score=0.1), 7.99, ()),
        (candidate(snr_db=20, faults=("clipping",)), None, ("clipping",)),
        (candidate(snr_db=20, score=None), 20, ()),
    ],
)
def test_a_passing_figure_is_never_shown_for_what_is_not_a_heart(decide, only, snr_db, faults):
    sensor = decide(only).sensors[0]
    assert (sensor.snr_db, sensor.faults, sensor.eligible) == (snr_db, faults, False)


@pytest.mark.requirement("GATE-011")
def test_a_sensor_lists_each_fault_of_the_take_and_of_its_window_once(decide):
    harmed = damage("mains_hum", dropouts_s=[0.2, 0.4])
    found = decide(candidate(faults=("mains_hum", "clipping")), damage=(harmed, damage()))
    assert found.sensors[0].faults == ("mains_hum", "dropouts", "clipping")
    unread = found.sensors[1]
    assert (unread.snr_db, unread.window_s, unread.validity) == (None, None, None)


@pytest.mark.requirement("GATE-012")
@pytest.mark.parametrize(
    ("fields", "reasons"),
    [
        ({"duration_s": 9.9}, ("too_few_cycles",)),
        ({"duration_s": 10}, ("unsegmentable",)),
        ({"damage": (damage("flat"), damage())}, ("unsegmentable",)),
        ({"damage": (damage("flat"), damage("non_finite"))}, ("non_finite", "no_signal")),
        ({"damage": (damage("non_finite"),) * 2, "live": (), "duration_s": 1}, ("non_finite",)),
        ({"channels": (), "damage": (), "live": ()}, ("no_signal",)),
    ],
)
def test_a_take_with_no_reading_still_has_a_reason(decide, fields, reasons):
    found = decide(**fields)
    assert (found.verdict, found.reasons, found.quality_score) == ("fail", reasons, 0)
