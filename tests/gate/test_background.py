"""A recording fails when other sound covers the band in which a murmur would be heard."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import qgate
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.noises import NOISES
from qgate.gate.criteria import WindowFigures, reasons_for, window_criteria
from qgate.gate.live import look
from qgate.gate.segmentation.sections import Window
from qgate.gate.signal.background import clearance_by_set_weights, measure_background
from tests.gate.takes import PATCH, conditioned, damage, policy_with, samples
from tests.gate.tones import BEATS, STATES, TIMES_S

pytestmark = pytest.mark.requirement("GATE-025")
PUBLISHED = qgate.load_policy("screening@1.0.0")
POLICY = qgate.load_policy("screening@2.0.0")
RULES = POLICY.background
EITHER_RULE = pytest.mark.parametrize(
    "policy", [POLICY, qgate.load_policy()], ids=["set", "learned"]
)
ABOVE_100_HZ = signal.butter(4, (100, 600), "band", fs=2000, output="sos")


def covered(heart, over_db, noise="steady", seed=1):
    """With a noise above 100 Hz, so far over the heart in that band."""
    other = signal.sosfiltfilt(
        ABOVE_100_HZ, NOISES[noise](len(heart), 2000, np.random.default_rng(seed))
    )
    level = signal.sosfiltfilt(ABOVE_100_HZ, heart).std() / other.std()
    return heart + level * 10 ** (over_db / 20) * other


def figures(high_db, low_db=(0, 0, 0, 0), by_beat_db=0, step=0):
    """Of a take whose power in each band is set exactly, state by state."""
    powers = 10 ** ((np.array([low_db, high_db])[:, STATES] + by_beat_db) / 10)[:, np.newaxis, ::10]
    take = conditioned([STATES], band_powers=powers, damage=(replace(damage(), step=step),))
    found = measure_background(take, [0], BEATS, [Window.over(BEATS, 0, len(STATES))], (100, 600))
    levels = found["margin_db"], found["unsteadiness_db"], clearance_by_set_weights(found, RULES)
    return tuple(round(level.item(), 2) for level in levels)


@pytest.mark.parametrize(
    ("levels_db", "margin_db"),
    [((9, 0, 6, 1), 9), ((2, 20, 0, 3), 17), ((5, 0, 5, 14), 14), ((3, 3, 3, 3), 0)],
    ids=["S1", "a systolic murmur", "a diastolic murmur", "nothing"],
)
def test_the_margin_is_the_loudest_state_over_the_quietest_pause(levels_db, margin_db):
    assert figures(levels_db) == (margin_db, 0, margin_db)


def test_a_low_pitched_device_gets_credit_for_the_heart_and_none_for_rumble():
    assert figures((2, 0, 0, 0), low_db=(22, -99, -99, -99)) == (2, 0, 22 - 6)
    assert figures((2, 0, 0, 0), low_db=(40, 40, 40, 40)) == (2, 0, 2)


def test_noise_in_some_beats_counts_at_its_upper_quartile_and_as_unsteady():
    noisy = 10.0 * ((TIMES_S > 5.5) & (STATES % 2 == 1))
    assert figures((16, 0, 0, 0), by_beat_db=noisy) == (6, 10, 6 - 0.2 * 10)


def test_silence_is_no_quieter_than_the_converters_step():
    expected_db = -10 * np.log10(1 / 12 * 500 / 1000)
    assert figures((0, -99, 0, -99), step=1)[0] == pytest.approx(expected_db, abs=0.01)


@EITHER_RULE
@pytest.mark.parametrize(("noise", "db"), [("speech", 12), ("steady", 20)])
def test_what_the_published_rule_passes_under_loud_noise_now_fails_live_too(noise, db, policy):
    audio = covered(samples(), db, noise)
    assert qgate.assess(audio, 2000, policy=PUBLISHED).verdict == "pass"
    found = qgate.assess(audio, 2000, policy=policy)
    assert found.reasons == ("background_noise",)
    assert found.sensors[0].background.clearance_db < policy.background.pass_db
    update = look(qgate.Recording.from_array(audio, 2000), found, 0, None, policy)
    assert not update.would_pass
    assert update.sensors[0].background == found.sensors[0].background
    for guidance in (found.guidance, update.guidance):
        assert "Get the room quiet" in guidance.message


def test_the_estimate_follows_the_added_sound_and_is_on_record_with_its_threshold():
    heart = samples(background=0.003)
    heard = [qgate.assess(covered(heart, db, "speech"), 2000) for db in (-20, 0, 12)]
    faint, level, loud = (each.sensors[0].background for each in heard)
    assert faint.other_sound_db < -3 < level.other_sound_db < 6 < loud.other_sound_db
    assert faint.clearance_db > faint.pass_db == loud.pass_db > loud.clearance_db
    assert faint.pass_db == qgate.load_policy().background.pass_db


def test_a_clear_background_cannot_lift_a_take_over_the_snrs_threshold():
    (sensor,) = qgate.assess(samples(), 2000).sensors
    strict = policy_with("snr", pass_db=sensor.snr_db + 0.01, good_db=60)
    assert sensor.background.clearance_db > sensor.background.pass_db + 3
    assert qgate.assess(samples(), 2000, policy=strict).reasons == ("low_snr",)


def test_a_heart_that_is_drowned_because_it_is_far_away_is_also_pointed_to():
    take = samples(channels=PATCH, source_mm=(80, 0), background=0.07)
    found = qgate.assess(take, 2000, policy=POLICY, device=qgate.load_profile("patch-6"))
    assert found.guidance.codes == ("background_noise", "move")
    assert found.guidance.direction == "towards the patient's left"


@EITHER_RULE
def test_faint_noise_passes_and_the_snr_is_the_published_one(policy):
    audio = covered(samples(duration_s=10), -15)
    found = qgate.assess(audio, 2000, policy=policy)
    assert found.verdict == "pass"
    assert found.snr_db == qgate.assess(audio, 2000, policy=PUBLISHED).snr_db


@EITHER_RULE
def test_a_clear_sensor_or_window_is_chosen_over_a_drowned_one_with_a_higher_snr(policy):
    drowned, clear = covered(samples(background=0.005), 35), samples(background=0.06)
    for audio, chosen in (
        (np.column_stack([drowned, clear]), lambda found: found.selected_sensor == "2"),
        (np.append(drowned, clear), lambda found: found.window_s[0] > 10),
    ):
        assert not chosen(qgate.assess(audio, 2000, policy=PUBLISHED))
        found = qgate.assess(audio, 2000, policy=policy)
        assert (found.verdict, chosen(found)) == ("pass", True)


@EITHER_RULE
@pytest.mark.parametrize("murmur", ["systolic", "diastolic"])
def test_a_loud_murmur_is_signal(murmur, policy):
    take = simulate(Scene(heart=Heart(murmur=murmur, murmur_level=0.4))).recording.samples
    found, plain = (qgate.assess(audio, 2000, policy=policy) for audio in (take, samples()))
    assert found.verdict == "pass"
    assert found.sensors[0].background.margin_db > plain.sensors[0].background.margin_db


@pytest.mark.parametrize(
    ("margin_db", "pass_db", "reasons"),
    [(8, 8, ()), (7.99, 8, ("low_snr",)), (30, 9, ("low_snr",))],
    ids=["enough", "too little", "a stricter policy"],
)
def test_a_margin_stands_in_for_an_snr_that_a_murmur_has_lowered(margin_db, pass_db, reasons):
    (sensor,) = qgate.assess(samples(), 2000).sensors
    background = sensor.background.model_copy(update={"margin_db": margin_db})
    figures = WindowFigures((), cycles=9, snr_db=5, validity=sensor.validity, background=background)
    thresholds = qgate.load_model().manifest.thresholds
    criteria = window_criteria(figures, policy_with("snr", pass_db=pass_db), thresholds)
    assert reasons_for(criteria) == reasons


@pytest.mark.requirement("GATE-026")
def test_a_policy_can_ask_for_a_quality_score():
    audio = samples(background=0.08, duration_s=10)
    score = qgate.assess(audio, 2000).quality_score
    for least, reasons in ((score, ()), (score + 0.001, ("low_quality",))):
        policy = qgate.load_policy().model_copy(update={"min_quality_score": least})
        assert qgate.assess(audio, 2000, policy=policy).reasons == reasons
