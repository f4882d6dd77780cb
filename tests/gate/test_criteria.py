"""The one list of criteria, applied to finished assessments."""

import math

import pytest

import qgate
from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.gate.assessment import Witness
from qgate.gate.criteria import (
    WindowFigures,
    all_met,
    criteria_of,
    highest_passing_db,
    reasons_for,
    window_criteria,
)
from qgate.library import assess_recording
from tests.gate.takes import PATCH, assess, policy_with, samples

pytestmark = pytest.mark.requirement("GATE-007")
THRESHOLDS = load_model().manifest.thresholds
NEEDS_ECG = policy_with("witnesses", required=("ecg",))


@pytest.mark.parametrize("policy", ["screening", "murmur", "timing", NEEDS_ECG], ids=range(4))
@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"background": 0.12},
        {"background": 0.4},
        {"duration_s": 4},
        {"duration_s": 0.3},
        {"dead": ("1",)},
        {"noises": {"hum": 9}},
        {"heart": None, "noises": {"taps": 0.2}},
    ],
    ids=str,
)
def test_the_criteria_of_a_finished_assessment_give_its_verdict_and_reasons(scene, policy):
    found = assess(policy=policy, **scene)
    rules = qgate.load_policy(policy) if isinstance(policy, str) else policy
    criteria = criteria_of(found, rules, THRESHOLDS)
    assert all_met(criteria) == (found.verdict == "pass")
    assert set(reasons_for(criteria)) == set(found.reasons)


@pytest.mark.parametrize(
    ("statuses", "reasons"),
    [
        (["agrees"], ()),
        (["agrees", "noisy"], ()),
        ([], ("witness_missing",)),
        (["missing", "noisy"], ("witness_noisy",)),
        (["agrees", "disagrees"], ("witness_disagrees",)),
        (["disagrees", "swapped"], ("sounds_swapped", "witness_disagrees")),
        (["unchecked"], ("witness_disagrees",)),
    ],
)
def test_one_required_lead_must_agree_and_none_may_contradict(statuses, reasons):
    leads = tuple(Witness(role="ecg", channel="E", status=status) for status in statuses)
    claimed = assess().model_copy(update={"witnesses": leads})
    assert reasons_for(criteria_of(claimed, NEEDS_ECG, THRESHOLDS)) == reasons


def test_what_was_not_measured_is_never_enough_for_a_pass():
    untimed = criteria_of(assess(), qgate.load_policy("timing"), THRESHOLDS)
    assert reasons_for(untimed) == ("low_timing_snr",)
    assert not all_met(criteria_of(assess(), qgate.load_policy(), None))


def test_the_what_if_threshold_is_where_the_gate_itself_turns():
    audio = samples()
    highest_db = highest_passing_db(qgate.assess(audio, 2000), qgate.load_policy())
    for more_db, verdict in ((0, "pass"), (0.01, "fail")):
        policy = policy_with("snr", pass_db=highest_db + more_db, good_db=60)
        found = qgate.assess(audio, 2000, policy=policy)
        assert (found.verdict, highest_passing_db(found, policy)) == (verdict, highest_db)


def test_no_threshold_would_pass_a_take_that_misses_another_criterion():
    assert highest_passing_db(assess(duration_s=4), qgate.load_policy()) == -math.inf
    assert highest_passing_db(assess(policy=NEEDS_ECG), NEEDS_ECG) == -math.inf


def test_the_what_if_figure_of_another_sensor_is_its_own():
    take = simulate(Scene(channels=PATCH, source_mm=(20, 0), dead=("6",)))
    found = qgate.assess(take.recording.samples, 2000, device=load_profile("patch-6"))
    figures = [highest_passing_db(found, qgate.load_policy(), s.name) for s in found.sensors]
    assert figures == [*(s.snr_db for s in found.sensors[:5]), -math.inf]


def test_each_criterion_shows_its_own_figure_and_threshold():
    demands = {"min_quality_score": 0.5, "witnesses": NEEDS_ECG.witnesses}
    policy = qgate.load_policy("timing").model_copy(update=demands)
    channels = (qgate.Channel(name="1"), qgate.Channel(name="E", role="ecg"))
    take = simulate(Scene(channels, duration_s=10, background=0.005)).recording
    found = assess_recording(take, policy, load_model())
    validity, background, timing = (
        found.sensors[0].validity,
        found.sensors[0].background,
        found.timing,
    )
    criteria = criteria_of(found, policy, THRESHOLDS)
    assert [(c.name, c.value, c.comparison, c.threshold, c.unit) for c in criteria] == [
        ("Undamaged signal", "No fault", "", "No fault", ""),
        ("Heartbeats", found.cycles, "≥", 6, ""),
        ("Likeness to a heart", validity.score, "≥", THRESHOLDS.min_validity, ""),
        ("Heart sound present", validity.presence, "≥", THRESHOLDS.floors["presence"], ""),
        ("Fits the segmentation", validity.agreement, "≥", THRESHOLDS.floors["agreement"], ""),
        ("Unlike a clock", validity.clockwork, "≤", THRESHOLDS.ceilings["clockwork"], ""),
        ("Backed by its neighbours", validity.backed_score, "≥", THRESHOLDS.min_validity, ""),
        ("Signal-to-noise ratio", found.snr_db, "≥", 8, "dB"),
        ("Clear of the background", background.clearance_db, "≥", 2, "dB"),
        ("Quality score", found.quality_score, "≥", 0.5, ""),
        ("ECG agrees", found.witnesses[0].agreement, "≥", 0.8, ""),
        ("S1 clear enough to time", timing.s1.snr_db, ">", 13, "dB"),
        ("S2 clear enough to time", timing.s2.snr_db, ">", 14, "dB"),
        ("Beats timed", timing.intervals.s1_to_s2.beats, "≥", 1, ""),
    ]
    assert [each.of_eligibility for each in criteria] == [True, False, *[True] * 5, *[False] * 7]


@pytest.mark.parametrize(
    ("unsteadiness_db", "reasons"),
    [(5.99, ("low_snr", "background_noise")), (6, ("background_noise", "low_snr"))],
)
def test_a_faint_drowned_take_blames_the_room_first_only_if_the_noise_is_unsteady(
    unsteadiness_db, reasons
):
    (sensor,) = assess(duration_s=10).sensors
    drowned = {"margin_db": 0, "clearance_db": 0, "unsteadiness_db": unsteadiness_db}
    figures = WindowFigures((), 9, 5, sensor.validity, sensor.background.model_copy(update=drowned))
    assert reasons_for(window_criteria(figures, qgate.load_policy(), THRESHOLDS)) == reasons
