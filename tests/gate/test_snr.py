from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

import qgate
from device_io.recording import Recording
from device_io.simulator import Heart
from models import corpus
from qgate.catalog.model_files import load_model
from qgate.gate.explanation import explain
from qgate.gate.pipeline import decide
from qgate.gate.segmentation.sections import Segmentation, lay_windows
from qgate.gate.signal.arrays import quantile, quantile_of_kept
from qgate.gate.signal.conditioning import condition
from qgate.gate.signal.filters import Butterworth, zero_phase
from qgate.gate.signal.snr import measure_snr
from tests.gate.takes import PATCH, assess, samples
from validation.reference_snr import reference_snr_db

BEAT = [6, 10, 5, 19]
BEATS = 300
STATES = np.tile(np.repeat(np.arange(4), BEAT), BEATS).repeat(40)


def snr_db(audio, policy="screening", murmur=None, rate_hz=2000):
    """Over one long window, with the true segmentation, so that chance averages out."""
    policy = qgate.load_policy(policy)
    edges = 40 * np.cumsum([0, *BEAT * BEATS])
    murmur = np.zeros(len(STATES), bool) if murmur is None else murmur
    truth = Segmentation(edges, np.arange(4 * BEATS) % 4, murmur)
    (window,) = lay_windows(
        truth, policy.window.model_copy(update={"length_s": 240, "longest_s": 240})
    )
    signal = condition(Recording.from_array(audio, rate_hz), policy)
    signal = replace(signal, in_band=signal.audio)  # A filter would ring across the sharp edges.
    rules = policy.snr.model_copy(update={"max_shift_s": 0})
    return measure_snr(signal, truth, [window], rules).policy_db[0, 0]


def white(levels_db):
    """White noise with a level for each state, whose SNR is known in every bin."""
    noise = np.random.default_rng(0).standard_normal(len(STATES))
    return noise * 10 ** (np.array(levels_db)[STATES] / 20)


@pytest.mark.requirement("GATE-005")
@pytest.mark.parametrize(
    ("levels_db", "expected_db"),
    [
        pytest.param((0, 0, 0, 0), 0, id="steady"),
        pytest.param((8, 0, 2, 0), 8, id="s1 is the signal"),
        pytest.param((5, 0, 30, 0), 30, id="s2 is the signal"),
        pytest.param((20, 12, 14, 0), 20, id="diastole is the noise"),
        pytest.param((20, 4, 14, 12), 16, id="systole is the noise"),
    ],
)
def test_a_known_snr_is_measured(levels_db, expected_db):
    assert snr_db(white(levels_db)) == pytest.approx(expected_db, abs=0.3)


@pytest.mark.requirement("GATE-003", "GATE-005")
@pytest.mark.parametrize(
    "scene",
    [
        {"channels": PATCH, "source_mm": (20, 10)},
        {"channels": PATCH, "noises": {"taps": 0.05}},
        {"channels": PATCH, "heart": Heart(38, irregularity=0.2, murmur="systolic")},
        {"channels": PATCH, "heart": Heart(190), "duration_s": 7},
    ],
)
def test_every_sensor_agrees_with_the_reference_in_simulation(scene):
    audio = samples(**scene)
    found = qgate.assess(audio, 2000)
    for column, sensor in zip(audio.T, found.sensors, strict=True):
        expected_db = reference_snr_db(column, found.segments, sensor.window_s)
        assert sensor.validity.snr_db == pytest.approx(expected_db, abs=0.05)


@pytest.mark.requirement("GATE-005")
def test_real_recordings_agree_with_the_reference(data_dir):
    records = [*corpus.circor(data_dir, "validation"), *corpus.cinc(data_dir, "validation")][::12]
    pairs = [(record.audio(), qgate.assess(record.audio(), 2000)) for record in records]
    errors_db = [
        found.snr_db - reference_snr_db(audio, found.segments, found.window_s)
        for audio, found in pairs
        if found.selected_sensor
    ]
    assert len(errors_db) > 25
    assert np.abs(errors_db).max() < 0.05


@pytest.mark.requirement("GATE-005")
@given(st.lists(st.floats(-1e6, 1e6), min_size=1), st.floats(0, 1))
def test_the_quick_quantile_is_numpys(values, share):
    assert quantile(np.array(values), share) == pytest.approx(np.quantile(values, share), abs=1e-6)


@pytest.mark.requirement("GATE-005")
@given(st.integers(0, 10**6), st.floats(0, 1))
def test_the_quantile_of_kept_sections_is_numpys(seed, share):
    rng = np.random.default_rng(seed)
    values, kept = rng.normal(size=(3, 4, 7)), rng.random((3, 7)) < 0.7
    kept[:, 2] = True
    expected = [np.quantile(v[:, k], share, axis=1) for v, k in zip(values, kept, strict=True)]
    assert quantile_of_kept(values, kept, share) == pytest.approx(np.array(expected))


@pytest.mark.requirement("GATE-005")
@pytest.mark.parametrize(("kind", "corner_hz"), [("high", 18), ("low", 300)])
@pytest.mark.parametrize("length", [5003, 98_310])
def test_the_filters_are_scipys(kind, corner_hz, length):
    audio = (np.random.default_rng(0).normal(size=length) + np.linspace(0, 50, length))[np.newaxis]
    design = Butterworth(4, *((corner_hz, None) if kind == "high" else (None, corner_hz)))
    expected = sosfiltfilt(butter(4, corner_hz, kind, fs=2000, output="sos"), audio, padlen=500)
    (found,) = zero_phase(audio.astype(np.float32), 2000, design)
    assert np.abs(found - expected).max() < 1e-3


@pytest.mark.requirement("GATE-022")
@pytest.mark.parametrize("scene", [{"noises": {"taps": 0.05}}, {"background": 0.5}])
def test_the_explanation_gives_the_signed_snr(scene):
    recording = Recording.from_array(samples(channels=PATCH, **scene), 2000)
    found = decide(recording, qgate.load_policy(), load_model())
    shown = explain(recording, found, qgate.load_policy())
    (sensor,) = (sensor for sensor in found.sensors if sensor.name == shown.sensor)
    assert found.selected_sensor in {None, shown.sensor}
    assert 10 * np.log10(np.mean(shown.signal / shown.noise)) == pytest.approx(
        sensor.validity.snr_db, abs=0.011
    )
    assert all(len(sections) >= 3 for sections in shown.sections.values())


@pytest.mark.requirement("GATE-022")
def test_where_nothing_was_measured_there_is_nothing_to_explain():
    recording, policy = Recording.from_array(np.zeros(9000), 2000), qgate.load_policy()
    assert explain(recording, decide(recording, policy, load_model()), policy) is None


@pytest.mark.requirement("GATE-006")
def test_near_silence_between_beats_stops_at_the_ceiling():
    assert snr_db(white((100, 0, 100, 0))) == pytest.approx(60, abs=1)


@pytest.mark.requirement("GATE-006")
def test_noise_that_a_coarse_converter_hides_still_counts():
    # Noise of a tenth of a step rounds to nothing. A step's own noise is 1/12 of its square.
    coarse = np.round(white((20, -20, 20, -20)))
    assert snr_db(coarse) == pytest.approx(20 + 10 * np.log10(12), abs=0.5)


@pytest.mark.requirement("GATE-017")
def test_a_murmur_is_signal_only_under_the_murmur_policy():
    audio, murmur = white((10, 25, 10, 0)), STATES == 1
    assert snr_db(audio, "screening", murmur) == pytest.approx(10, abs=0.4)
    assert snr_db(audio, "murmur", murmur) == pytest.approx(25, abs=0.4)


@pytest.mark.requirement("GATE-017")
def test_a_murmur_is_never_noise():
    # Murmurs fill systole and most of diastole, and only the end of the beat is quiet.
    quiet = np.arange(len(STATES)) % 1600 >= 1400
    audio = np.where(quiet, white((0, 0, 0, 0)), white((20, 15, 20, 15)))
    assert snr_db(audio, "murmur", ~quiet & (STATES % 2 == 1)) == pytest.approx(20, abs=0.4)


@pytest.mark.requirement("GATE-017")
def test_a_murmur_that_never_stops_can_only_lower_the_snr():
    assert snr_db(white((20, 8, 20, 8)), "murmur", STATES % 2 == 1) == pytest.approx(12, abs=0.4)


@pytest.mark.requirement("GATE-017")
@pytest.mark.parametrize("rate_hz", [800, 2000])
def test_the_network_finds_the_murmur_for_the_policy(rate_hz):
    scene = {"heart": Heart(murmur="systolic", murmur_level=0.6), "rate_hz": rate_hz}
    murmur = qgate.load_policy("murmur")
    blind = murmur.model_copy(
        update={"snr": murmur.snr.model_copy(update={"murmur_is_signal": False})}
    )
    assert assess(policy=murmur, **scene).snr_db > assess(policy=blind, **scene).snr_db + 3
