from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import qgate
from device_io.profiles import load_profile
from device_io.recording import Channel
from device_io.simulator import Heart, Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.gate.guidance import DIRECTIONS
from qgate.gate.live import first_frame, look
from validation.studies.live.following import Follower, until

PATCH = load_profile("patch-6").channels


@pytest.fixture(scope="module")
def follower():
    return Follower(load_policy(), load_model())


@pytest.fixture(scope="module")
def clean(follower):
    take = simulate(Scene(duration_s=22))
    return take, list(follower.updates(take.recording))


@pytest.mark.requirement("LIVE-001")
def test_updates_are_frequent_provisional_and_soon_of_use(clean):
    _, updates = clean
    assert max(b.elapsed_s - a.elapsed_s for a, b in pairwise(updates)) < 0.5
    assert all(update.model_dump()["provisional"] for update in updates)
    assert (updates[0].sensors[0].band, updates[0].cycles) == (None, 0)
    assert updates[0].guidance.message.startswith("Listening.")

    useful = next(update for update in updates if update.sensors[0].band)
    assert useful.elapsed_s <= 5
    assert (useful.sensors[0].band, useful.best_sensor) == ("good", "1")
    assert useful.guidance.message == updates[-1].guidance.message


@pytest.mark.requirement("LIVE-001")
def test_each_beat_is_counted_once_however_long_the_take(clean):
    take, updates = clean
    true_s = [start_s for start_s, _, state in take.segments if state == "s1"]
    for update in updates[12:]:
        assert abs(update.cycles - sum(at_s < update.elapsed_s for at_s in true_s)) <= 2
    nearest = np.abs(np.subtract.outer(updates[-1].beats_s, true_s))
    assert nearest.min(axis=1).max() < 0.08
    assert set(np.diff(nearest.argmin(axis=1))) == {1}


@pytest.mark.requirement("LIVE-001")
def test_a_dead_sensor_is_named_at_once(follower):
    take = simulate(Scene(PATCH, duration_s=1.2, dead=("3",))).recording
    update = follower.look(take)
    assert [sensor.band for sensor in update.sensors] == [None, None, "poor", None, None, None]
    assert update.sensors[2].faults == ("flat",)
    assert "Check sensor 3." in update.guidance.message


@pytest.mark.requirement("LIVE-001")
@pytest.mark.parametrize("duration_s", [0.01, 0.6])
def test_a_take_that_has_barely_begun_blames_nothing(follower, clean, duration_s):
    update = follower.look(until(clean[0].recording, duration_s))
    assert update.guidance.message.startswith("Listening.")
    assert (update.sensors[0].band, update.sensors[0].faults) == (None, ())


@pytest.mark.requirement("LIVE-001", "LIVE-003")
def test_noise_gives_advice_but_no_cycles_and_no_ending(follower):
    take = simulate(Scene(heart=None, noises={"taps": 0.2}, duration_s=10)).recording
    updates = list(follower.updates(take))
    assert not any(update.would_pass or update.may_end or update.cycles for update in updates)
    advised = follower.look(until(take, 4.8))
    assert advised.sensors[0].band == "poor"
    assert advised.guidance.message.startswith("No clear heartbeat")


@pytest.mark.requirement("LIVE-002")
@pytest.mark.parametrize(
    ("source_mm", "words"),
    [
        ((90, 0), "towards the patient's left"),
        ((-90, 0), "towards the patient's right"),
        ((0, 90), "up, towards the head"),
        ((0, -90), "down, towards the feet"),
    ],
)
def test_the_direction_is_in_the_patients_own_terms(follower, source_mm, words):
    channels = (Channel(name="ECG", role="ecg"), *PATCH)
    take = simulate(Scene(channels, duration_s=4.8, source_mm=source_mm, background=0.06))
    assert follower.look(take.recording).guidance.direction == words


@pytest.mark.requirement("LIVE-003")
def test_a_take_may_end_only_after_a_sustained_pass_and_then_passes(follower, clean):
    take, updates = clean
    passing = next(update for update in updates if update.would_pass)
    ending = next(update for update in updates if update.may_end)

    assert passing.cycles >= passing.cycles_needed
    assert passing.elapsed_s + 1 <= ending.elapsed_s < 10
    assert follower.assess(until(take.recording, ending.elapsed_s)).verdict == "pass"


@pytest.mark.requirement("LIVE-003")
def test_one_failing_look_starts_the_wait_again(follower, clean):
    take, updates = clean
    silent = replace(take.recording, samples=np.zeros_like(take.recording.samples))
    failed = follower.look(until(silent, 21.8), updates[-1])
    again = follower.look(take.recording, failed)

    assert (updates[-1].may_end, failed.would_pass, failed.may_end) == (True, False, False)
    assert (again.would_pass, again.may_end) == (True, False)


@pytest.mark.requirement("LIVE-003")
def test_a_look_reaches_further_back_only_for_a_slow_heart(follower, clean):
    take, updates = clean
    assert first_frame(take.recording, updates[-1], load_policy()) == 12 * take.recording.rate_hz

    slow = simulate(Scene(heart=Heart(rate_bpm=33), duration_s=20)).recording
    assert follower.look(slow, follower.look(until(slow, 19.6))).would_pass


@pytest.mark.requirement("LIVE-001")
@pytest.mark.parametrize("hummed", [1, 2])
def test_hum_on_half_the_sensors_is_named_though_the_gate_hears_only_no_heart(hummed):
    hum = simulate(Scene(heart=None, noises={"hum": 2}, duration_s=6)).recording.samples
    taps = simulate(Scene(heart=None, noises={"taps": 1}, duration_s=6)).recording.samples
    recent = qgate.Recording.from_array(np.hstack([hum, hum if hummed == 2 else taps]), 2000)
    found = qgate.assess(recent.samples, 2000)
    assert look(recent, found, 0, None, load_policy()).guidance.codes[0] == "mains_hum"


@pytest.mark.requirement("LIVE-002")
@pytest.mark.parametrize("source_mm", [(70, 20), (-25, 75), (-60, -50)])
def test_moving_as_told_raises_the_snr_and_moving_the_other_way_lowers_it(follower, source_mm):
    def take(at_mm):
        scene = Scene(PATCH, duration_s=8, source_mm=tuple(at_mm), background=0.03)
        return simulate(scene).recording

    def best_db(at_mm):
        return max(sensor.snr_db or 0 for sensor in follower.assess(take(at_mm)).sensors)

    told = follower.look(until(take(source_mm), 4.8)).guidance.direction
    angle = np.radians(45 * DIRECTIONS.index(told))
    step_mm = 25 * np.array([np.cos(angle), np.sin(angle)])
    assert best_db(source_mm + step_mm) < best_db(source_mm) < best_db(source_mm - step_mm)
