from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

import qgate
from device_io.profiles import load_profile
from device_io.recording import Recording
from device_io.simulator import Heart, Scene
from qgate.analysis.timing import measure_timing
from qgate.gate.policy import TimingRules
from tests.analysis.takes import ECG, SOUND, assess, take, with_column
from validation.studies.analysis.intervals import errors_ms

RULES = qgate.load_policy("timing").timing
PATCH = load_profile("patch-6").channels


def tones(s1_peak, s2_peak, noise_peak, outside=0.0):
    """Beats of 1 s, in which every figure is known: the two sounds, and a tone for the noise."""
    t = np.arange(12_000) / 1000
    phase = t % 1
    outline = np.exp(-0.5 * (np.subtract.outer(phase, [0.1, 0.45]) / 0.02) ** 2)
    sound = outline @ (s1_peak, s2_peak) + noise_peak * ((phase > 0.6) & (phase < 0.95))
    hum = outside * (np.sin(2 * np.pi * 8 * t) + np.sin(2 * np.pi * 180 * t))
    samples = sound * np.sin(2 * np.pi * 80 * t) + hum
    states = (0, 0.2, "s1"), (0.2, 0.35, "systole"), (0.35, 0.55, "s2"), (0.55, 1, "diastole")
    segments = tuple((n + a, n + b, state) for n in range(12) for a, b, state in states)
    assessment = assess(take((SOUND,)).recording).model_copy(update={"segments": segments})
    return measure_timing(Recording.from_array(samples, 1000), assessment, RULES, 60)


@pytest.mark.requirement("ANA-006")
@pytest.mark.parametrize("outside", [0, 1])
def test_the_snr_is_peak_to_peak_over_four_sigma_within_the_band(outside):
    found = tones(1, 0.5, 0.05, outside)
    four_sigma = 4 * 0.05 / np.sqrt(2)
    assert found.s1.snr_db == pytest.approx(20 * np.log10(2 / four_sigma), abs=0.3)
    assert found.s2.snr_db == pytest.approx(20 * np.log10(1 / four_sigma), abs=0.3)


@pytest.mark.requirement("ANA-006")
@pytest.mark.parametrize(("snr_db", "shares"), [(12.5, (0, 0)), (13.6, (1, 0)), (14.6, (1, 1))])
def test_s1_needs_13_db_and_s2_14(snr_db, shares):
    found = tones(1, 1, 2 / (4 / np.sqrt(2)) / 10 ** (snr_db / 20))
    assert (found.s1.sensor_share, found.s2.sensor_share) == shares


@pytest.mark.requirement("ANA-006")
def test_each_sound_has_its_own_best_sensor_and_a_dead_one_counts_against_the_share():
    scene = {"source_mm": (25, -34), "s2_source_mm": (-25, -34), "background": 0.01}
    found = assess(take(PATCH, dead=("1",), **scene).recording, "timing")
    timing = found.timing
    assert (found.verdict, timing.s1.best_sensor, timing.s2.best_sensor) == ("pass", "3", "4")
    assert timing.sensors[0].s1_snr_db is None
    clear = [sensor for sensor in timing.sensors if (sensor.s1_snr_db or 0) > 13]
    assert timing.s1.sensor_share == round(len(clear) / 6, 3) > 0.3


@pytest.mark.requirement("ANA-006")
def test_a_sensor_that_the_network_did_not_hear_still_counts():
    recording = take(PATCH).recording
    found = assess(recording, "timing")
    unheard = [s.model_copy(update={"eligible": False, "validity": None}) for s in found.sensors]
    again = measure_timing(recording, found.model_copy(update={"sensors": unheard}), RULES, 60)
    assert again.s1 == found.timing.s1
    assert again.s1.sensor_share == 1


@pytest.mark.requirement("ANA-007")
@pytest.mark.parametrize("threshold", ["s1_pass_db", "s2_pass_db"])
def test_a_take_that_is_fit_to_screen_may_be_too_faint_to_time(threshold):
    samples, rules = take((SOUND,)).recording.samples, RULES.model_copy(update={threshold: 45})
    strict = qgate.load_policy("timing").model_copy(update={"timing": rules})
    screened, found = qgate.assess(samples, 2000), qgate.assess(samples, 2000, policy=strict)
    assert (screened.verdict, screened.timing) == ("pass", None)
    assert "too faint to be timed" in found.guidance.message
    assert (found.verdict, found.reasons) == ("fail", ("low_timing_snr",))
    assert found.timing.intervals is None


@pytest.mark.requirement("ANA-007")
def test_a_clear_take_that_fails_for_another_reason_has_no_intervals():
    for found in (
        assess(take(duration_s=4).recording, "timing"),
        assess(take().recording, "timing", "ppg"),
    ):
        assert found.verdict == "fail"
        assert "low_timing_snr" not in found.reasons
        assert found.timing is None or found.timing.intervals is None


@pytest.mark.requirement("ANA-007")
def test_intervals_from_r_need_an_ecg_that_agrees():
    stranger = take(seed=5, rate_bpm=95).recording.samples[:, 1]
    found = assess(with_column(take().recording, 1, stranger), "timing").timing.intervals
    assert (found.r_to_s1, found.r_to_s2) == (None, None)
    assert {beat.r_to_s1_s for beat in found.beats} == {None}
    assert found.s1_to_s2 == assess(take().recording, "timing").timing.intervals.s1_to_s2


@pytest.mark.requirement("ANA-008")
@pytest.mark.parametrize(
    ("rate_bpm", "rate_hz", "seed"), [(50, 800, 1), (72, 1000, 2), (100, 5120, 3), (140, 44100, 4)]
)
def test_every_beats_intervals_are_within_3_ms_of_the_simulated_truth(rate_bpm, rate_hz, seed):
    scene = Scene((SOUND, ECG), rate_hz, 12, Heart(rate_bpm, irregularity=0.08), background=0.03)
    errors = errors_ms(scene, seed)
    assert len(errors) >= 7
    assert np.abs(errors).max() <= 3


@pytest.mark.requirement("ANA-008")
@pytest.mark.parametrize("name", ["r_to_s1", "r_to_s2", "s1_to_s2"])
def test_a_summary_is_the_median_and_the_interquartile_range_of_its_beats(name):
    intervals = assess(take().recording, "timing").timing.intervals
    summary = getattr(intervals, name)
    by_beat_s = list(filter(None, (getattr(beat, f"{name}_s") for beat in intervals.beats)))
    assert summary.beats == len(by_beat_s) >= 10
    assert (summary.median_s, summary.iqr_s) == pytest.approx(
        (np.median(by_beat_s), stats.iqr(by_beat_s)), abs=0.00051
    )


@pytest.mark.requirement("ANA-008")
def test_a_delay_of_one_millisecond_shows():
    recording = take(rate_hz=1000).recording
    earlier = replace(
        recording, samples=np.column_stack([recording.samples[:-1, 0], recording.samples[1:, 1]])
    )
    before, after = (assess(each, "timing").timing.intervals for each in (recording, earlier))
    assert after.r_to_s1.median_s - before.r_to_s1.median_s == pytest.approx(0.001)
    assert before.s1_to_s2.beats == len(before.beats)


@pytest.mark.requirement("ANA-006")
def test_a_noise_window_with_nothing_in_it_is_refused():
    with pytest.raises(ValidationError, match="noise_to must be"):
        TimingRules(**{**RULES.model_dump(), "noise_to": 0.7})
