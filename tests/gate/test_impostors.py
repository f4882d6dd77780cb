"""Things that are not heart sound."""

import numpy as np
import pytest

import qgate
from device_io.recording import Channel
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.noises import NOISES
from models import takes
from models.clip import Clip
from qgate.catalog.model_files import load_model
from qgate.gate.pipeline import decide
from qgate.gate.segmentation.sections import S1
from tests.gate.takes import samples, unnamed
from validation.studies.ecg import read_pair


@pytest.mark.requirement("GATE-008")
@pytest.mark.parametrize("kind", NOISES)
def test_noise_never_passes(kind):
    rng = np.random.default_rng(0)
    for sensors in (1, 1, 1, 6):
        found = qgate.assess(takes.heartless(kind, sensors, rng), 2000)
        assert (found.verdict, found.selected_sensor, found.heart_rate_bpm) == ("fail", None, None)
        assert {sensor.band for sensor in found.sensors} == {"poor"}


@pytest.mark.requirement("GATE-008")
def test_seventy_two_chances_are_not_enough():
    noises = [samples(seed, heart=None, noises={"taps": 0.2}) for seed in range(72)]
    assert qgate.assess(np.column_stack(noises), 2000).reasons == ("unsegmentable",)


@pytest.mark.requirement("GATE-008", "GATE-009")
@pytest.mark.parametrize(("slip_s", "is_clock"), [(0, True), (0.004, False)])
def test_even_beats_are_a_clock_only_if_they_keep_perfect_time(slip_s, is_clock):
    rng = np.random.default_rng(0)
    t = np.arange(200) / 2000
    audio = rng.normal(0, 0.01, 31000)
    for n, at_s in enumerate(np.cumsum(rng.normal(0.22, slip_s, 66))):
        knock = np.sin(2 * np.pi * (130 if n % 2 else 100) * t) * np.exp(-t / 0.02)
        audio[round(at_s * 2000) :][:200] += knock

    (sensor,) = qgate.assess(audio, 2000).sensors

    assert (sensor.validity.clockwork > 0.8) == is_clock
    assert not (is_clock and sensor.eligible)


@pytest.mark.requirement("GATE-010")
@pytest.mark.parametrize("role", ["ecg", "ppg"])
@pytest.mark.parametrize("seed", range(4))
def test_an_unnamed_lead_is_not_selected_over_a_faint_heart(role, seed):
    channels = (Channel(name="lead", role=role), Channel(name="chest"))
    audio = samples(seed, channels=channels, heart=Heart(60 + 15 * seed), background=0.003)
    audio[:, 1] += samples(seed, heart=None, background=0.07)
    found = qgate.assess(audio, 2000)
    assert found.selected_sensor == "2"
    assert (found.sensors[0].eligible, found.sensors[0].band) == (False, "poor")


@pytest.mark.requirement("GATE-010")
@pytest.mark.parametrize("seed", range(3))
def test_one_sound_a_beat_is_not_a_heart_even_in_step_with_one(seed):
    take = simulate(Scene(background=0), seed)
    heart = Clip.labelled(take.recording.samples[:, 0], take.segments)
    noise = samples(seed, channels=unnamed(2), heart=None, background=0.03)
    audio = noise + np.column_stack([heart.audio * (heart.states == S1), heart.audio / 3])
    found = qgate.assess(audio, 2000)
    assert found.sensors[0].validity.snr_db > found.snr_db
    assert (found.selected_sensor, found.sensors[0].faults) == ("2", ("not_heart_sound",))


@pytest.mark.requirement("GATE-010")
def test_a_real_ecg_is_not_selected(data_dir):
    paths = sorted((data_dir / "pcg_ecg/ephnogram").glob("*.mat"))
    assert paths
    for path in paths:
        found = qgate.assess(np.column_stack(read_pair(path)), 2000)
        assert found.selected_sensor == "2"
        assert (found.sensors[0].eligible, found.sensors[0].band) == (False, "poor")


@pytest.mark.requirement("GATE-010")
@pytest.mark.parametrize("role", ["ecg", "ppg", "ambient"])
def test_a_channel_with_another_role_is_not_even_a_sensor(role):
    recording = simulate(Scene()).recording
    marked = type(recording)(recording.samples, 2000, (Channel(name="1", role=role),))
    found = decide(marked, qgate.load_policy(), load_model())
    assert (found.sensors, found.reasons) == ((), ("no_signal",))
