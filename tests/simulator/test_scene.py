import numpy as np
import pytest
from scipy import signal

import qgate
from device_io.errors import InputError
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.noises import NOISES
from tests.gate.takes import PATCH, samples

pytestmark = pytest.mark.requirement("SIM-001")


def rms_by_state(take):
    audio, rate_hz = take.recording.samples[:, 0], take.recording.rate_hz
    pieces = {}
    for start_s, end_s, state in take.segments:
        pieces.setdefault(state, []).extend(audio[int(start_s * rate_hz) : int(end_s * rate_hz)])
    return {state: np.std(piece) for state, piece in pieces.items()}


def test_a_seed_fixes_the_take_and_it_is_marked():
    first, again, other = (simulate(Scene(PATCH, 5120), seed).recording for seed in (1, 1, 2))
    assert (first.samples.shape, first.origin.kind) == ((76800, 6), "simulated")
    assert np.array_equal(first.samples, again.samples)
    assert not np.array_equal(first.samples, other.samples)


@pytest.mark.parametrize("heart", [Heart(30), Heart(140), Heart(70, irregularity=0.25)], ids=str)
def test_the_beats_have_the_stated_rate_and_spread(heart):
    segments = simulate(Scene(heart=heart, duration_s=200, rate_hz=800)).segments
    intervals_s = np.diff([start_s for start_s, _, state in segments[1:] if state == "s1"])
    assert 60 / np.median(intervals_s) == pytest.approx(heart.rate_bpm, rel=0.05)
    assert np.log(intervals_s).std() == pytest.approx(heart.irregularity, rel=0.25)


@pytest.mark.parametrize(
    ("murmur", "loud"),
    [(None, set()), ("systolic", {"systole"}), ("diastolic", {"diastole"})],
)
def test_the_sounds_are_where_the_truth_says(murmur, loud):
    rms = rms_by_state(simulate(Scene(heart=Heart(murmur=murmur), background=0.01)))
    assert {state for state in rms if rms[state] > 0.005} == {"s1", "s2"} | loud


def test_loudness_falls_with_distance_and_a_dead_sensor_is_silent():
    take = simulate(Scene(PATCH, source_mm=PATCH[1].position_mm, background=0, dead=("4",)))
    loudness = take.recording.samples.std(axis=0)
    assert (loudness.argmax(), loudness[3]) == (1, 0)
    np.testing.assert_allclose(loudness / loudness[1], take.heart_gains, atol=1e-6)


@pytest.mark.parametrize("kind", NOISES)
def test_each_noise_scales_with_its_level(kind):
    quiet, loud = (samples(heart=None, background=0, noises={kind: level}) for level in (0.1, 0.3))
    assert quiet.std() > 0.001
    np.testing.assert_allclose(loud, 3 * quiet, atol=1e-6)


def test_hum_is_at_the_mains_frequency():
    hz, power = signal.welch(samples(heart=None, noises={"hum": 1}), 2000, nperseg=2000)
    assert hz[power.argmax()] in {50, 60}


def test_an_unknown_noise_lists_the_known():
    with pytest.raises(InputError, match="rubbing"):
        simulate(Scene(noises={"rubing": 1}))


@pytest.mark.parametrize("seed", [0, 4, 8, 22])
def test_a_simulated_ring_has_a_pulse_that_agrees_with_its_sound(seed):
    ring = qgate.load_profile("ring")
    take = simulate(Scene(ring.channels, ring.rate_hz), seed).recording
    (pulse,) = qgate.assess(take.samples, take.rate_hz, device=ring).witnesses
    assert pulse.status == "agrees"
