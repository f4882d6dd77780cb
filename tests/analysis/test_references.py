import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

from device_io.profiles import load_profile
from device_io.recording import Channel
from qgate.analysis.ecg import r_peaks
from qgate.analysis.pulse import pulse_peaks
from qgate.analysis.references import check_references
from qgate.analysis.review import review
from qgate.analysis.tracks import track
from qgate.catalog.model_files import load_model
from qgate.gate.pipeline import decide
from tests.analysis.takes import ECG, SOUND, assess, policy, take, with_column
from tests.command import json_lines, logged, qgate
from validation.studies.analysis.cases import swapped, with_pulse

FRAMES = 24_000
NOISE = np.random.default_rng(0).standard_normal(FRAMES)
SECONDS = np.arange(FRAMES) / 2000


def lead(**scene):
    return take(**scene).recording.samples[:, 1]


def witnessed(role):
    return take().recording if role == "ecg" else with_pulse(take((SOUND,)), 0, None)


@pytest.mark.requirement("ANA-001")
@pytest.mark.parametrize("rate_bpm", [35, 72, 180])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda wave: wave,
        lambda wave: -wave,
        lambda wave: 1e300 * wave,
        lambda wave: wave + 0.05 * np.sin(2 * np.pi * 50 * SECONDS) + np.sin(SECONDS),
        lambda wave: np.where(SECONDS < 0.01, 0, wave + 50),
        lambda wave: np.where(np.arange(FRAMES) % 97 == 0, np.nan, wave),
        lambda wave: wave * np.interp(SECONDS, [0, 12], [1, 0.3]),
    ],
    ids=["clean", "reversed", "huge", "hum and drift", "start-up", "gaps", "fading"],
)
def test_every_r_peak_is_found_and_nothing_else(rate_bpm, spoil):
    segments = take(rate_bpm=rate_bpm).segments
    true_ms = [1000 * at_s for at_s, _, state in segments if state == "s1" and 0.1 < at_s < 11.9]
    found_ms = r_peaks(track(spoil(lead(rate_bpm=rate_bpm)), 2000))
    assert found_ms[(found_ms > 100) & (found_ms < 11_900)] == pytest.approx(true_ms, abs=30)


@pytest.mark.requirement("ANA-001", "ANA-002")
@pytest.mark.parametrize("role", ["ecg", "ppg"])
def test_the_patients_own_witness_agrees(role):
    found = assess(witnessed(role), "screening", role)
    [witness] = found.witnesses
    assert (found.verdict, witness.role, witness.status) == ("pass", role, "agrees")
    assert witness.s1_share == 1
    assert witness.rate_bpm == pytest.approx(72, abs=3)


@pytest.mark.requirement("ANA-001")
def test_the_share_of_s1s_falls_with_each_r_peak_that_is_lost():
    whole = assess(take().recording)
    lost_s = whole.witnesses[0].peaks_s[6]
    wave = np.where(abs(SECONDS - lost_s) < 0.1, np.nan, lead())
    [witness] = assess(with_column(take().recording, 1, wave)).witnesses
    assert witness.s1_share == round(1 - 1 / whole.cycles, 3)


@pytest.mark.requirement("ANA-002")
def test_pulse_peaks_are_those_of_the_band_from_half_a_hertz_to_five():
    # A lopsided wave, so that either corner of the filter moves its peaks.
    t = np.arange(20_000) / 1000
    wave = signal.sawtooth(2 * np.pi * t, 0.2) + np.sin(t / 2) + np.sin(2 * np.pi * 30 * t)
    filtered = signal.sosfiltfilt(signal.butter(2, (0.5, 5), "band", fs=1000, output="sos"), wave)
    expected_ms = 5000 + signal.find_peaks(filtered[5000:15_000], distance=500, height=0.3)[0]
    assert pulse_peaks(wave)[5:15].tolist() == expected_ms.tolist()


@pytest.mark.requirement("ANA-002")
@pytest.mark.parametrize(
    ("s1_ms", "s2_ms", "shares"),
    [
        (-500, -40, (1, 1)),
        (-21, 40, (1, 1)),
        (-501, 0, (0, 1)),
        (-19, 0, (0, 1)),
        (-300, -41, (1, 0)),
        (-300, 41, (1, 0)),
    ],
)
def test_each_sound_must_start_in_its_own_span_around_the_pulse_peak(s1_ms, s2_ms, shares):
    recording = with_pulse(take((SOUND,)), 0, tolerance_s=0.02)
    found = assess(recording)
    starts_ms = {"s1": s1_ms, "systole": s1_ms + 5, "s2": s2_ms, "diastole": s2_ms + 5}
    segments = [
        (peak_s + start_ms / 1000, None, state)
        for peak_s in found.witnesses[0].peaks_s
        for state, start_ms in starts_ms.items()
    ]
    moved = found.model_copy(update={"segments": segments})
    [witness] = check_references(recording, moved, policy().witnesses)
    assert (witness.s1_share, witness.s2_share) == shares
    assert (witness.status == "agrees") == all(shares)


@pytest.mark.requirement("ANA-002")
@pytest.mark.parametrize(
    ("after_s2_s", "tolerance_s", "sign", "status"),
    [(0.1, None, 1, "disagrees"), (0.1, 0.12, 1, "agrees"), (0, None, -1, "agrees")],
)
def test_the_profile_sets_how_far_from_s2_a_pulse_may_peak(after_s2_s, tolerance_s, sign, status):
    recording = with_pulse(take((SOUND,)), after_s2_s, tolerance_s)
    [witness] = assess(with_column(recording, 1, sign * recording.samples[:, 1])).witnesses
    assert (witness.status, witness.s1_share) == (status, 1)
    assert witness.s2_to_peak_s == pytest.approx(after_s2_s, abs=0.03)


@pytest.mark.requirement("ANA-003")
@pytest.mark.parametrize("role", ["ecg", "ppg"])
def test_swapped_sounds_are_caught(role):
    recording, rules = witnessed(role), policy("screening", role)
    found = review(recording, swapped(decide(recording, rules, load_model())), rules)
    assert (found.verdict, found.reasons) == ("fail", ("sounds_swapped",))
    assert "could not be told apart" in found.guidance.message


@pytest.mark.requirement("ANA-003")
@pytest.mark.parametrize("rate_bpm", [36, 69, 95, 144])
def test_another_patients_rhythm_is_caught(rate_bpm):
    ecg = with_column(take().recording, 1, lead(seed=5, rate_bpm=rate_bpm))
    pulse = with_pulse(take((SOUND,), seed=5, rate_bpm=rate_bpm), 0, 0.08)
    pulse = with_column(pulse, 0, take().recording.samples[:, 0])
    assert assess(ecg, "screening", "ecg").reasons == ("witness_disagrees",)
    assert assess(pulse, "screening", "ppg").reasons == ("witness_disagrees",)


@pytest.mark.requirement("ANA-003")
def test_a_witness_with_twice_the_beats_does_not_agree():
    doubled = lead(rate_bpm=50) + np.roll(lead(rate_bpm=50), 1200)
    [witness] = assess(with_column(take(rate_bpm=50).recording, 1, doubled)).witnesses
    assert witness.s1_share == 1
    assert witness.status != "agrees"


@pytest.mark.requirement("ANA-004")
@pytest.mark.parametrize("role", ["ecg", "ppg"])
@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda wave: 3.0, "missing"),
        (lambda wave: np.nan, "missing"),
        (lambda wave: NOISE, "noisy"),
        (lambda wave: NOISE.cumsum(), "noisy"),
        (lambda wave: np.sin(2 * np.pi * 50 * SECONDS), "noisy"),
        (lambda wave: np.where(abs(SECONDS - 6) < 2.5, np.nan, wave), "noisy"),
    ],
    ids=["flat", "no numbers", "hiss", "drift", "hum", "came off"],
)
def test_a_useless_witness_is_reported_as_that(role, spoil, status):
    recording = witnessed(role)
    found = assess(with_column(recording, 1, spoil(recording.samples[:, 1])), "screening", role)
    assert (found.witnesses[0].status, found.witnesses[0].agreement) == (status, None)
    assert (found.verdict, found.reasons) == ("fail", (f"witness_{status}",))


@pytest.mark.requirement("ANA-004")
def test_a_required_witness_with_no_channel_is_missing():
    found = assess(take().recording, "screening", "ecg", "ppg")
    assert [(w.channel, w.status) for w in found.witnesses] == [
        ("ECG", "agrees"),
        (None, "missing"),
    ]
    assert found.reasons == ("witness_missing",)


@pytest.mark.requirement("ANA-004")
@pytest.mark.parametrize(("second", "verdict"), [(0, "pass"), (lead(seed=5, rate_bpm=95), "fail")])
def test_one_lead_must_agree_and_none_contradict(second, verdict):
    recording = take((SOUND, ECG, Channel(name="II", role="ecg"))).recording
    assert assess(with_column(recording, 2, second), "screening", "ecg").verdict == verdict


@pytest.mark.requirement("ANA-005")
@pytest.mark.parametrize("column", [0, 1])
def test_a_witness_that_is_not_required_changes_nothing_else(column):
    recording = with_column(take().recording, column, NOISE)
    found = assess(recording)
    assert found.witnesses[0].status == ("unchecked", "noisy")[column]
    assert found.model_copy(update={"witnesses": ()}) == decide(recording, policy(), load_model())


@pytest.mark.requirement("ANA-005")
def test_a_witness_that_agrees_and_good_timing_do_not_save_a_fail():
    rules = policy("timing", "ecg")
    out_of_reach = rules.snr.model_copy(update={"pass_db": 59, "good_db": 60})
    rules = rules.model_copy(update={"snr": out_of_reach})
    found = review(take().recording, decide(take().recording, rules, load_model()), rules)
    assert (found.verdict, found.reasons) == ("fail", ("low_snr",))
    assert found.witnesses[0].status == "agrees"
    assert found.timing.s1.sensor_share == found.timing.s2.sensor_share == 1


@pytest.mark.requirement("ANA-005")
@pytest.mark.parametrize("frames", [0, 1, 30, 1500, 2100, 3000, 4500, 7000])
def test_a_scrap_of_a_recording_is_a_result(frames):
    recording = take((SOUND, ECG, Channel(name="PPG", role="ppg"))).recording
    found = assess(replace(recording, samples=recording.samples[:frames]), "timing", "ecg")
    assert (found.verdict, len(found.witnesses)) == ("fail", 2)
    assert not found.reasons[0].startswith("witness")


@pytest.mark.requirement("ANA-005")
def test_with_no_witness_nothing_of_this_is_loaded():
    program = "import qgate, sys; qgate.assess([0.1, 0.3] * 3000, 2000); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "qgate.library" in loaded
    assert not {"qgate.analysis", "pywt", "scipy.signal"} & set(loaded)


@pytest.mark.requirement("ANA-009")
def test_witnesses_and_intervals_are_signed_shown_and_replayed(tmp_path):
    late = with_pulse(take((SOUND,), rate_hz=1000), 0.06, None)
    soundfile.write(path := tmp_path / "ring.wav", late.samples, 1000, "FLOAT")
    shown = qgate("check", path, "--device", "ring", "--policy", "timing").stdout

    [decision] = logged("decision")
    tolerance_s = load_profile("ring").channels[1].tolerance_s
    assert decision["recording"]["channels"][1]["tolerance_s"] == tolerance_s
    assert decision["assessment"]["witnesses"][0]["status"] == "agrees"
    median_s = decision["assessment"]["timing"]["intervals"]["s1_to_s2"]["median_s"]
    assert f"S1 to S2     {1000 * median_s:.0f} ms" in shown
    assert "Pulse        agrees" in shown
    assert json_lines(qgate("replay", decision["record_id"], "--json"))[0]["outcome"] == "identical"
