"""SNR and validity, from a segmentation and probabilities that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from scipy.special import expit

import qgate
from qgate.gate.assessment import Validity
from qgate.gate.candidates import CandidateMeter
from qgate.gate.criteria import WindowFigures, all_met, window_criteria
from qgate.gate.segmentation.sections import Window
from qgate.gate.segmentation.validity import validity_parts, validity_scores
from qgate.gate.signal.snr import measure_snr
from tests.gate.takes import conditioned, damage, policy_with, segmentation
from tests.gate.tones import BEATS, STATES, THRESHOLDS, TIMES_S, heard, tones
from validation.reference_snr import reference_snr_db

WHOLE = Window.over(BEATS, 0, len(STATES))
HALVES = Window.over(BEATS, 0, 9000), Window.over(BEATS, 9000, 17000)


def snr(audio, murmur=None, step=0, nyquist_hz=1000, **rules):
    rules = policy_with("snr", max_shift_s=0, murmur_is_signal=murmur is not None, **rules).snr
    signal = conditioned([audio], damage=(replace(damage(), step=step),), nyquist_hz=nyquist_hz)
    found = measure_snr(signal, replace(BEATS, murmur=murmur), [WHOLE], rules)
    return found.policy_db.item(), found.valves_db.item(), found.weaker_sound_db.item()


@pytest.mark.requirement("GATE-005")
def test_each_figure_is_the_gap_that_was_put_in_to_two_places():
    assert snr(tones((20.126, 3, 14.5, 0))) == (20.13, 20.13, 14.5)
    assert snr(tones((11, 0, 17, 3))) == (17, 17, 11)


@pytest.mark.requirement("GATE-005")
@pytest.mark.parametrize("seed", range(3))
def test_uneven_beats_with_a_knock_agree_with_the_reference(seed):
    rng = np.random.default_rng(seed)
    beats = segmentation(2 * rng.integers(45, 200, 38))
    states = beats.by_frame(2).repeat(2)
    audio = rng.normal(size=len(states)) * np.array([9, 1, 8, 1.2])[states]
    audio += 20 * np.sin(np.arange(len(states)) / 300)
    audio[beats.edges[[9, 15]] + 40] = 900
    in_band = sosfiltfilt(butter(6, 300, fs=2000, output="sos"), audio - audio.mean())
    window = Window.over(beats, beats.edges[3], len(audio))
    found = measure_snr(conditioned([in_band]), beats, [window], qgate.load_policy().snr)
    expected_db = reference_snr_db(audio, beats.segments(), window.seconds)
    assert found.policy_db.item() == pytest.approx(expected_db, abs=0.006)


@pytest.mark.requirement("GATE-005")
def test_the_policy_sets_the_band_of_its_own_figure_only():
    # A tone spills into the bin on each side, and into no other.
    audio = tones((10, 0, 10, 0)) + tones((20, 0, 20, 0), [300])
    assert snr(audio, low_hz=200, high_hz=250) == (10, 10, 10)
    one_empty_bin_and_two_of_each_db = round(10 * np.log10((2 * 10 + 2 * 100) / 5), 2)
    assert snr(audio, low_hz=200, high_hz=325) == (one_empty_bin_and_two_of_each_db, 10, 10)
    assert snr(audio, low_hz=200, high_hz=325, nyquist_hz=260) == (10, 10, 10)


@pytest.mark.requirement("GATE-006")
def test_silence_between_beats_is_held_to_the_ceiling_and_to_the_converters_step():
    audio, band = tones((0, -400, 0, -400), [100]), {"low_hz": 100, "high_hz": 125}
    assert snr(audio, ceiling_db=45, **band)[0] == 45
    # A unit sine has a power of a half, and a Hann window spreads it over one and a half bins.
    expected_db = 10 * np.log10(0.5 / 37.5 / (np.log(2) * 0.5**2 / 12 / 1000))
    assert snr(audio, step=0.5, **band)[0] == pytest.approx(expected_db, abs=0.006)


@pytest.mark.requirement("GATE-006")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pauses_db", [0, -np.inf])
def test_silent_sounds_have_no_snr(pauses_db):
    assert np.isnan(snr(tones((-np.inf, pauses_db, -np.inf, pauses_db)))).all()


@pytest.mark.requirement("GATE-017")
@pytest.mark.parametrize(
    ("beats", "samples", "expected_db"), [(8, 80, 25), (8, 79, 10), (4, 200, 25), (3, 200, 10)]
)
@pytest.mark.parametrize("start", [1280, 2000], ids=["systolic", "diastolic"])
def test_a_murmur_counts_if_it_lasts_40_ms_in_half_the_beats(start, beats, samples, expected_db):
    murmur = np.zeros(len(STATES), bool)
    for first in range(start + 2000 * (8 - beats), start + 16000, 2000):
        murmur[first : first + samples] = murmur[first - 30 : first - 20] = True
    audio = np.where(murmur, tones([25] * 4), tones((10, 0, 10, 0)))
    assert snr(audio, murmur)[0] == pytest.approx(expected_db, abs=0.3)


@pytest.mark.requirement("GATE-009")
def test_validity_is_measured_inside_each_window():
    lengths = np.tile([200, 400, 200, 1200], (8, 1))
    lengths[[4, 7], 1::2] += [[40, -40], [80, -80]]
    beats = segmentation([1000, *lengths.ravel(), 200])
    shaped = np.array([9, 1, 5, 1])[beats.by_frame(2).repeat(2)]
    shaped[13000:15000] = 10 - shaped[13000:15000]
    probabilities = heard(beats, [0.8])
    probabilities.presence[:, 225:] = 0.12345
    probabilities.states[:, 225:] = 0.25
    windows = [Window.over(beats, *ends) for ends in ((1000, 9000), (9000, 17000), (3000, 15000))]
    parts = validity_parts(conditioned([shaped]), [0], probabilities, beats, windows)
    assert {name: part[0].tolist() for name, part in parts.items()} == {
        "presence": [0.8, 0.123, 0.462],
        "agreement": [1, 0.25, 0.625],
        "beat_similarity": [1, -1, 1],
        "systole_jitter_s": [0, 0.02, 0.008],
        "clockwork": [0, 0, 0],
    }


@pytest.mark.requirement("GATE-009")
@pytest.mark.parametrize(
    ("change", "valid"),
    [
        ({}, True),
        ({"presence": 0.4}, False),
        ({"agreement": 0.499}, False),
        ({"clockwork": 0.201}, False),
    ],
)
def test_a_valid_reading_meets_every_bound_if_only_just(change, valid):
    parts = {"presence": 0.405, "agreement": 0.5, "clockwork": 0.2, "snr_db": 20} | change
    score = round(expit(parts["presence"]), 3)
    scores = validity_scores({name: np.array([part]) for name, part in parts.items()}, THRESHOLDS)
    assert [each.item() for each in scores] == [score, round(score * expit(1), 3)]
    validity = Validity(**dict.fromkeys(Validity.model_fields, 0) | parts | {"score": score})
    figures = WindowFigures(faults=(), cycles=6, snr_db=20, validity=validity)
    policy = qgate.load_policy("screening@1.0.0")
    assert all_met(window_criteria(figures, policy, THRESHOLDS)) == valid


@pytest.mark.requirement("GATE-009", "GATE-021")
def test_readings_name_their_sensor_and_leave_out_what_has_no_snr():
    audio = tones((20, 0, 14, 0)) * np.where(STATES % 2, 1, 1 + (TIMES_S > 4.5))
    harm = (damage("flat"), damage(), damage(dropouts_s=[8, 8.1]), damage())
    signal = conditioned([0 * audio, audio, audio * (STATES != 2)], live=(1, 2, 3), damage=harm)
    early, late = HALVES
    policy = policy_with("snr", "screening@2.0.0", max_shift_s=0)
    meter = CandidateMeter(signal, BEATS, [early, late], policy, THRESHOLDS)
    found = meter.validated([0, 1, 2], heard(BEATS, [1, 1, 1]))[::-1]
    assert [
        (c.sensor, c.window, c.figures.snr_db, c.figures.faults, c.eligible) for c in found
    ] == [
        (2, early, 20, (), True),
        (2, late, 26.02, ("dropouts",), False),
    ]
    parts = found[0].figures.validity
    assert (parts.snr_db, parts.weaker_sound_db, parts.score) == (20, 14, 0.731)
    assert [candidate.figures.quality for candidate in found] == [0.534, 0.608]
    assert not meter.validated([0], heard(BEATS, [1]))
    (unvalidated,) = meter.unvalidated([0, 1])
    assert unvalidated.window == late
    assert unvalidated.figures == replace(
        found[1].figures, validity=None, background=None, quality=None
    )


@pytest.mark.requirement("GATE-009")
def test_each_sensor_and_window_has_its_own_score():
    probabilities = heard(BEATS, [1, 0])
    probabilities.presence[:, 225:] = 0
    signal = conditioned([tones((20, 0, 14, 0))] * 2)
    meter = CandidateMeter(signal, BEATS, HALVES, qgate.load_policy(), THRESHOLDS)
    found = [(c.figures.validity.score, c.eligible) for c in meter.validated([0, 1], probabilities)]
    assert found == [(0.731, True), *[(0.5, False)] * 3]


@pytest.mark.requirement("GATE-002")
def test_a_sensors_windows_are_judged_from_the_loudest_until_one_passes():
    audio = tones((20, 0, 14, 0)) * np.where(STATES % 2, 1, 1 + (TIMES_S > 4.5))
    policy = policy_with("window", "screening@1.0.0", min_cycles=3)
    for presence, expected in (([1], HALVES[1:]), ([0], HALVES[::-1])):
        meter = CandidateMeter(conditioned([audio]), BEATS, HALVES, policy, THRESHOLDS)
        assert tuple(c.window for c in meter.validated([0], heard(BEATS, presence))) == expected


@pytest.mark.requirement("GATE-002")
def test_many_sensors_keep_their_order():
    signal = conditioned([tones((level_db, 0, 0, 0)) for level_db in range(14)])
    found = measure_snr(signal, BEATS, HALVES, policy_with("snr", max_shift_s=0).snr)
    assert found.policy_db.T.tolist() == [list(range(14))] * 2


@pytest.mark.requirement("GATE-017")
def test_each_window_counts_only_its_own_beats_with_a_murmur():
    murmur = (STATES == 1) & (TIMES_S < 4)
    audio = np.where(murmur, tones([25] * 4), tones((10, 0, 10, 0)))
    rules = policy_with("snr", max_shift_s=0, murmur_is_signal=True).snr
    later = Window.over(BEATS, 3000, len(STATES))
    found = measure_snr(conditioned([audio]), replace(BEATS, murmur=murmur), [WHOLE, later], rules)
    assert found.policy_db.tolist() == [[25, 10]]


@pytest.mark.requirement("GATE-006")
def test_a_loud_sensor_does_not_raise_the_floor_of_a_quiet_one():
    signal = conditioned([tones((10, 0, 10, 0)), tones((90, 80, 90, 80))])
    found = measure_snr(signal, BEATS, [WHOLE], policy_with("snr", max_shift_s=0).snr)
    assert found.policy_db.tolist() == [[10], [10]]
