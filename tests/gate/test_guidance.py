from typing import get_args

import pytest

import qgate
from device_io.simulator import Heart
from qgate.gate.assessment import Reason
from qgate.gate.guidance import ADVICE, SENTENCES
from tests.gate.takes import PATCH, assess, samples

pytestmark = pytest.mark.requirement("GATE-015")


def test_every_reason_has_advice():
    assert set(ADVICE) == set(get_args(Reason))


REMEDIES = {
    "no_contact": {"heart": Heart()},
    "low_snr": {"background": 0.03},
    "unsegmentable": {"noises": {}},
    "background_noise": {"noises": {}},
    "mains_hum": {"noises": {}},
    "too_few_cycles": {"duration_s": 15},
    "no_signal": {"dead": ()},
}
"""What obeying each piece of advice does to a simulated scene."""


@pytest.mark.parametrize(
    "scene",
    [
        {"heart": None},
        {"background": 0.3},
        {"noises": {"taps": 3}},
        {"noises": {"speech": 1}},
        {"noises": {"hum": 20}},
        {"duration_s": 4},
        {"dead": ("1",)},
    ],
    ids=str,
)
def test_doing_as_the_advice_says_turns_a_fail_into_a_pass(scene):
    failed = assess(**scene)
    advice = failed.guidance.codes[0]
    assert failed.verdict == "fail"
    assert failed.guidance.message.startswith(SENTENCES[advice])
    assert assess(**scene | REMEDIES[advice]).verdict == "pass"


@pytest.mark.parametrize("duration_s", [7, 15])
@pytest.mark.parametrize(
    ("scene", "remedy"),
    [
        ({"noises": {"rubbing": 1.5}}, "still"),
        ({"noises": {"speech": 1}}, "room quiet"),
        ({"noises": {"hum": 0.8}}, "chargers"),
    ],
    ids=["rubbing", "talking", "hum"],
)
def test_a_patch_on_target_is_told_of_the_noise_and_not_to_press_or_move(scene, remedy, duration_s):
    takes = [assess(seed, channels=PATCH, duration_s=duration_s, **scene) for seed in range(3)]
    messages = [found.guidance.message for found in takes if found.verdict == "fail"]
    assert messages
    for message in messages:
        assert remedy in message
        assert not any(harm in message for harm in ("firmly", "Move the device", "for longer"))


@pytest.mark.parametrize("duration_s", [3, 6, 9.5])
def test_a_short_take_is_told_to_record_for_longer_only_if_it_holds_a_heart(duration_s):
    silent = assess(heart=None, duration_s=duration_s)
    assert (silent.reasons[0], silent.guidance.codes[0]) == ("unsegmentable", "no_contact")
    slow = assess(heart=Heart(rate_bpm=38), duration_s=duration_s)
    assert slow.guidance.codes == ("too_few_cycles",)


@pytest.mark.parametrize("rate_bpm", [135, 165])
def test_clear_fast_beats_are_never_told_that_no_heartbeat_was_heard(rate_bpm):
    for seed in range(6):
        found = assess(seed, heart=Heart(rate_bpm, s2_level=0.05), background=0.01)
        assert found.guidance.codes[0] in {"good", "one_sound"}


@pytest.mark.parametrize(
    ("dead", "sentence"),
    [
        ("3", "Check sensor 3."),
        ("235", "Check sensors 2, 3 and 5."),
        ("12345", "Check the device: 5 sensors are faulty."),
    ],
)
def test_just_the_faulty_sensors_are_named(dead, sentence):
    assert assess(channels=PATCH, dead=tuple(dead)).guidance.message.endswith(f". {sentence}")


@pytest.mark.parametrize(
    ("source_mm", "degrees", "direction"),
    [
        ((60, 0), 0, "towards the patient's left"),
        ((0, 60), 90, "up, towards the head"),
        ((-42, -42), 225, "down and towards the patient's right"),
    ],
)
def test_the_direction_points_at_the_source(source_mm, degrees, direction):
    audio = samples(channels=PATCH, source_mm=source_mm)
    guidance = qgate.assess(audio, 2000, device="patch-6").guidance
    assert guidance.direction == direction
    assert abs((guidance.direction_deg - degrees + 180) % 360 - 180) < 22


def test_a_faint_heart_off_to_one_side_says_where_to_move():
    audio = samples(channels=PATCH, source_mm=(0, 95), background=0.07)
    found = qgate.assess(audio, 2000, device="patch-6")
    assert found.verdict == "fail"
    assert found.guidance.message.endswith("Move the device a little up, towards the head.")

    moved = samples(channels=PATCH, source_mm=(0, 65), background=0.07)
    assert qgate.assess(moved, 2000, device="patch-6").verdict == "pass"


def test_there_is_no_direction_when_centred_or_without_geometry_or_without_a_heart():
    assert qgate.assess(samples(channels=PATCH), 2000, device="patch-6").guidance.direction is None
    assert assess(channels=PATCH, source_mm=(60, 0)).guidance.direction is None
    noise = samples(channels=PATCH, heart=None)
    assert qgate.assess(noise, 2000, device="patch-6").guidance.direction is None


def test_each_sentence_has_a_stable_code():
    audio = samples(channels=PATCH, source_mm=(0, 95), background=0.07, dead=("4",))
    guidance = qgate.assess(audio, 2000, device="patch-6").guidance
    assert guidance.codes[-2:] == ("move", "check_sensor")
    values = {"direction": guidance.direction, "last": "4"}
    assert guidance.message == " ".join(SENTENCES[code].format(**values) for code in guidance.codes)
    assert assess().guidance.codes == ("good",)
