"""The one list of criteria, applied to finished assessments."""

import math

import pytest

import qgate
from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.gate.assessment import Witness
from qgate.gate.criteria import all_met, criteria_of, highest_passing_db, reasons_for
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
