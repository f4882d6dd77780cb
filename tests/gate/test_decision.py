import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import expit

import qgate
from device_io.simulator import Heart, Scene, simulate
from models.scoring import count_sounds, f1
from qgate.catalog.model_files import load_model
from tests.gate.takes import PATCH, assess, policy_with, samples, unnamed


@pytest.mark.requirement("GATE-001")
@pytest.mark.parametrize("channel", PATCH, ids=lambda channel: channel.name)
def test_the_sensor_over_the_source_is_selected(channel):
    found = assess(channels=PATCH, rate_hz=5120, source_mm=channel.position_mm)
    assert (found.verdict, found.reasons, found.selected_sensor) == ("pass", (), channel.name)
    assert found.snr_db == max(sensor.snr_db for sensor in found.sensors)


@pytest.mark.requirement("GATE-001")
def test_a_tie_goes_to_the_lower_channel():
    clear, faint = samples(), samples(background=0.1)
    assert qgate.assess(np.column_stack([faint, clear, clear]), 2000).selected_sensor == "2"


@pytest.mark.requirement("GATE-001")
def test_the_window_avoids_a_bad_start():
    audio = samples(duration_s=30)
    audio[:30000] += samples(1, heart=None, noises={"rubbing": 1})
    found = qgate.assess(audio, 2000)
    assert found.verdict == "pass"
    assert found.window_s[0] >= 13
    assert found.window_s[1] - found.window_s[0] == 10


@pytest.mark.requirement("GATE-002")
@pytest.mark.parametrize("rate_hz", [800, 1000, 1234.5, 5120, 44100, 192000])
def test_the_rate_hardly_matters(rate_hz):
    found = assess(rate_hz=rate_hz)
    assert found.verdict == "pass"
    assert found.snr_db == pytest.approx(assess().snr_db, abs=0.5)


@pytest.mark.requirement("GATE-002")
def test_one_heart_is_found_among_128_sensors():
    audio = samples(channels=unnamed(128), heart=None, duration_s=10)
    audio[:, 100] = samples(duration_s=10)
    found = qgate.assess(audio, 2000)
    assert (found.verdict, found.selected_sensor) == ("pass", "101")


@pytest.mark.requirement("GATE-002", "GATE-003")
def test_ten_minutes_are_segmented_from_end_to_end():
    take = simulate(Scene(duration_s=600, rate_hz=1000))
    found = qgate.assess(take.recording.samples, 1000)
    assert found.verdict == "pass"
    assert f1(count_sounds(take.segments, found.segments)) > 0.99


@pytest.mark.requirement("GATE-003")
@pytest.mark.parametrize("scene", [{}, {"heart": None, "noises": {"taps": 0.2}}])
def test_segments_are_legal_and_leave_no_gap_even_on_a_fail(scene):
    segments = assess(**scene).segments
    follows = {"s1": "systole", "systole": "s2", "s2": "diastole", "diastole": "s1"}
    assert (segments[0][0], segments[-1][1]) == (0, 15)
    assert all(a[0] < a[1] == b[0] and follows[a[2]] == b[2] for a, b in pairwise(segments))


@pytest.mark.requirement("GATE-004")
@pytest.mark.parametrize(
    "heart",
    [
        *(Heart(rate_bpm) for rate_bpm in (30, 40, 60, 100, 150, 200)),
        Heart(50, irregularity=0.25),
        Heart(110, irregularity=0.25),
        Heart(72, irregularity=0),
        Heart(murmur="systolic", murmur_level=0.4),
        Heart(murmur="diastolic"),
    ],
    ids=str,
)
def test_every_kind_of_heart_is_segmented_and_passed(heart):
    take = simulate(Scene(heart=heart))
    found = qgate.assess(take.recording.samples, 2000)
    assert found.verdict == "pass"
    assert f1(count_sounds(take.segments, found.segments)) > 0.93
    tolerance = 0.03 + 0.8 * heart.irregularity
    assert found.heart_rate_bpm == pytest.approx(heart.rate_bpm, rel=tolerance)


@pytest.mark.requirement("GATE-004")
def test_the_window_grows_for_a_slow_heart():
    found = assess(heart=Heart(32))
    assert found.cycles == 6
    assert found.window_s[1] - found.window_s[0] > 10


@pytest.mark.requirement("GATE-007")
def test_the_rounded_snr_is_the_one_that_decides():
    snr_db = assess().snr_db
    assert assess(policy=policy_with("snr", pass_db=snr_db, good_db=60)).verdict == "pass"
    just_under = assess(policy=policy_with("snr", pass_db=snr_db + 0.001, good_db=60))
    assert (just_under.verdict, just_under.reasons) == ("fail", ("low_snr",))


@pytest.mark.requirement("GATE-007")
@pytest.mark.parametrize(
    ("snr_db", "band"),
    [(None, "poor"), (7.99, "poor"), (8, "moderate"), (12, "moderate"), (12.01, "good")],
)
def test_bands(snr_db, band):
    assert qgate.load_policy().snr.band(snr_db) == band


@pytest.mark.requirement("GATE-007")
def test_six_complete_cycles_are_needed():
    take = simulate(Scene(heart=Heart(60)))
    # The first section is cut short, so the 25th ends the sixth complete cycle.
    sixth_ends = round(take.segments[24][1] * 2000)
    five, six = (qgate.assess(take.recording.samples[: sixth_ends + n], 2000) for n in (-150, 150))
    assert (five.cycles, five.reasons) == (5, ("too_few_cycles",))
    assert (six.cycles, six.verdict) == (6, "pass")


@pytest.mark.requirement("GATE-009")
def test_the_validity_score_follows_from_its_recorded_parts():
    rule = load_model().manifest.thresholds.validity
    assert rule.terms["presence"].weight > 0
    assert rule.terms["beat_similarity"].weight > 0
    for sensor in assess(channels=PATCH, source_mm=(50, 0), background=0.08).sensors:
        parts = sensor.validity.model_dump()
        odds = sum(t.weight * t.values(np.array(parts[name])) for name, t in rule.terms.items())
        assert parts["score"] == pytest.approx(expit(rule.intercept + odds), abs=0.001)


@pytest.mark.requirement("GATE-009")
def test_the_quality_score_falls_with_noise():
    clear, faint, lost = (assess(background=level).quality_score for level in (0.02, 0.25, 3))
    assert 1 >= clear > 0.85
    assert clear > faint > lost >= 0
    assert lost < 0.05


@pytest.mark.requirement("GATE-016")
def test_a_pass_reports_no_finding():
    found = assess(heart=Heart(murmur="systolic"), policy="murmur")
    assert "nothing about the health of the heart" in found.guidance.message
    assert "murmur" not in found.model_dump_json()


@pytest.mark.requirement("GATE-019")
def test_assessing_loads_no_heavy_library():
    script = "import qgate, sys; qgate.assess([0, 1, 3] * 999, 2000); print(*sys.modules)"
    # With no environment, since coverage would follow the child there, and bring sqlite3.
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True, env={}).split())
    assert "onnxruntime" in loaded
    heavy = "fastapi uvicorn jinja2 matplotlib torch nidaqmx serial bleak sounddevice typer sqlite3"
    assert not loaded & set(heavy.split())
