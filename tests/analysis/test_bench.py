from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soxr
from scipy import signal

from device_io.errors import InputError
from device_io.profiles import built_in_profiles, load_profile
from device_io.recording import Recording
from qgate.tools.bench.run import limits_for, run_bench
from tests.analysis.takes import with_column
from validation.studies.analysis.bench import takes

PATCH, STETHOSCOPE = load_profile("patch-6"), load_profile("serial-stethoscope")
RNG = np.random.default_rng(0)
WHITE = RNG.standard_normal(40_000)


@cache
def sound(step):
    return takes(PATCH, {}, {})[step]


def failures(profile, made):
    return {s.name: s.failures for s in run_bench(profile, made).sensors if s.failures}


def alone(**waves):
    made = {step: Recording.from_array(wave, 2000) for step, wave in waves.items()}
    return run_bench(STETHOSCOPE, made)


@pytest.mark.requirement("ANA-013")
def test_white_noise_has_the_density_and_the_margin_that_theory_gives():
    handled = np.where(abs(np.arange(40_000) - 20_000) < 11_000, WHITE, 100 * WHITE)
    found = alone(quiet=0.01 * handled + 5, driven=WHITE[::-1])
    [sensor] = found.sensors
    assert found.spectrum_hz == tuple(range(20, 1000, 20))
    assert sensor.noise.reference_db == pytest.approx(10 * np.log10(0.01**2 / 1000), abs=0.2)
    assert sensor.noise.floor_db == pytest.approx(0, abs=0.4)
    assert sensor.response.margin_db == pytest.approx(40, abs=0.4)
    assert np.median(sensor.response.spectrum_db) == pytest.approx(40, abs=0.4)


@pytest.mark.requirement("ANA-014")
def test_a_weak_and_a_noisy_sensor_are_named_and_no_other():
    assert failures(PATCH, takes(PATCH, {"2": -9}, {"5": 9})) == {
        "2": ("weak", "amplitude"),
        "5": ("noisy",),
    }


@pytest.mark.requirement("ANA-014")
def test_a_sensor_with_no_peers_is_held_to_the_profile_alone():
    hum = 30 * np.sin(2 * np.pi * 50 * np.arange(40_000) / 2000)
    assert alone(quiet=WHITE + hum).sensors[0].failures == ("noisy",)
    assert alone(quiet=WHITE, driven=5 * WHITE).sensors[0].failures == ("weak",)
    limits = STETHOSCOPE.bench.model_copy(update={"max_reference_db": -40})
    strict = STETHOSCOPE.model_copy(update={"bench": limits})
    assert failures(strict, {"quiet": Recording.from_array(WHITE, 2000)}) == {"1": ("noisy",)}
    assert alone(quiet=WHITE).verdict == "pass"


@pytest.mark.requirement("ANA-014")
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e200 * WHITE[0]])
def test_a_dead_sensor_fails_and_spoils_no_other(value):
    made = {"quiet": sound("quiet"), "sweep": with_column(sound("sweep"), 2, value)}
    assert failures(PATCH, made) == {"3": ("dead",)}
    assert alone(quiet=np.full(10_000, value), driven=WHITE).verdict == "fail"


@pytest.mark.requirement("ANA-013")
def test_a_smooth_sweep_shows_a_gain_a_notch_and_a_wrong_clock():
    t = np.arange(40_000) / 2000
    samples = np.tile(signal.chirp(t, 18, 20, 205)[:, None], 6) + 0.01 * RNG.standard_normal(
        (40_000, 6)
    )
    samples[:, 0] *= 1.2
    samples[:, 1] = signal.filtfilt(*signal.iirnotch(120, 4, 2000), samples[:, 1])
    samples[:, 2] = signal.chirp(t, 18 * 1.02, 20, 205 * 1.02)
    made = {"sweep": Recording.from_array(samples, 2000)}
    found = run_bench(PATCH, made)
    gain, notch, clock = (sensor.sweep for sensor in found.sensors[:3])
    assert found.sweep_hz == tuple(range(20, 201, 5))
    assert gain.amplitude_difference == pytest.approx(0.2, abs=0.01)
    assert found.sweep_hz[np.argmin(notch.gains_db)] == 120
    assert clock.frequency_difference == pytest.approx(0.02, abs=0.003)
    assert set(failures(PATCH, made)) == {"2", "3"}
    assert (found.sensors[1].failures[0], found.sensors[2].failures) == (
        "amplitude",
        ("frequency",),
    )


@pytest.mark.requirement("ANA-013")
def test_a_reference_at_another_rate_gain_and_start_is_compared():
    heard = soxr.resample(sound("paired").samples[:, 0], 5120, 2000)
    reference = Recording.from_array(soxr.resample(-2 * heard[1235:], 2000, 8000), 8000)

    def against_reference(wave):
        made = {"paired": Recording.from_array(wave, 2000), "reference": reference}
        return run_bench(STETHOSCOPE, made).sensors[0]

    found = against_reference(heard).comparison
    assert (found.correlation, found.lag_s) == pytest.approx((-1, 0.6175), abs=0.002)
    assert (found.lower_db, found.bias_db, found.upper_db) == pytest.approx([-6] * 3, abs=0.1)
    # Gains that are 1 dB to either side by turns have a deviation of 1 dB.
    unsteady = heard * 10 ** (np.where(np.arange(len(heard)) < 12_600, 1, -1) / 20)
    found = against_reference(unsteady).comparison
    assert found.upper_db - found.bias_db == pytest.approx(1.96, abs=0.2)
    assert against_reference(heard + 0.3 * WHITE[: len(heard)]).failures == ("unlike_reference",)


@pytest.mark.requirement("ANA-014")
@pytest.mark.parametrize(
    ("profile", "made", "complaint"),
    [
        (PATCH, dict, "give a take"),
        (PATCH, lambda: {"driven": sound("driven")}, "--driven needs --quiet"),
        (PATCH, lambda: {"sweep": sound("driven")}, "clear tone at only"),
        (PATCH, lambda: {"paired": sound("paired"), "reference": sound("quiet")}, "one heart"),
        (PATCH, lambda: {"quiet": replace(sound("quiet"), rate_hz=96_000)}, "record for 15 s"),
        (PATCH, lambda: {"quiet": replace(sound("quiet"), rate_hz=1000)}, "reference_hz"),
        (STETHOSCOPE, lambda: {"quiet": sound("quiet")}, "this device's sensors"),
        (STETHOSCOPE, lambda: {"sweep": sound("sweep")}, "a sweep compares sensors"),
        (PATCH.model_copy(update={"bench": None}), dict, r"no \[bench\] limits"),
        (PATCH.model_copy(update={"bench": STETHOSCOPE.bench}), dict, "max_from_peers_db"),
    ],
)
def test_a_bench_that_could_show_nothing_is_refused(profile, made, complaint):
    with pytest.raises(InputError, match=complaint):
        run_bench(profile, made())


@pytest.mark.requirement("ANA-014")
@pytest.mark.parametrize("name", built_in_profiles())
def test_every_built_in_profile_has_limits_that_suit_its_rate(name):
    profile = load_profile(name)
    assert limits_for(profile, ["quiet"]).reference_hz[1] <= profile.rate_hz / 2
