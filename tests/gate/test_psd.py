"""One state's spectrum, from sections whose content is known."""

import numpy as np
import pytest
from scipy.signal import spectrogram

import qgate
from qgate.gate.signal.psd import Sections

pytestmark = pytest.mark.requirement("GATE-005")

HZ = (25, 50, 75, 100)
RULES = qgate.load_policy("screening@1.0.0").snr


def noise(*shape):
    return np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)


def sections(audio, lengths, align=False, rules=RULES):
    """One starts at sample 100 of each 500."""
    starts = 100 + 500 * np.arange(len(lengths))
    return Sections(audio, np.column_stack([starts, starts + lengths]), HZ, rules, align=align)


def scipys_psd(pieces):
    return np.median(spectrogram(np.array(pieces), 2000, "hann", 80, 40)[2], axis=0).mean(-1)[1:5]


@pytest.mark.parametrize(
    ("lengths", "common"),
    [([200] * 3, 200), ([130, 170, 210, 250, 290], 170), ([30, 50, 70], 80), ([161] * 4, 161)],
)
def test_sections_are_cut_or_padded_to_one_length_and_give_scipys_density(lengths, common):
    audio = noise(2, 2500) + 0.5
    found, some = sections(audio, lengths), slice(0, len(lengths))
    for sensor in range(2):
        pieces = [audio[sensor, 100 + 500 * n :][:length] for n, length in enumerate(lengths)]
        pieces = [np.pad(piece, (0, common))[:common] for piece in pieces]
        np.testing.assert_array_equal(found.cut(some, sensor), pieces)
        assert found.psd(some)[sensor] == pytest.approx(scipys_psd(pieces), rel=1e-4)


@pytest.mark.parametrize(("peak", "kept"), [(3, 4), (3.01, 3)])
def test_a_section_is_dropped_for_a_peak_over_three_times_the_usual(peak, kept):
    audio = np.sign(noise(2, 2500))
    audio[1, 1150] = -peak
    found = sections(audio, [200] * 5)
    assert [len(found.cut(slice(1, 5), sensor)) for sensor in range(2)] == [4, kept]


@pytest.mark.parametrize(("loud_samples", "kept"), [(20, 4), (21, 5)])
def test_what_fills_more_than_a_fiftieth_of_a_state_is_no_spike(loud_samples, kept):
    audio = np.sign(noise(1, 2500))
    audio[0, 100 : 100 + loud_samples] = 9
    assert len(sections(audio, [200] * 5).cut(slice(0, 5), 0)) == kept


def test_fewer_than_three_sections_give_no_figure():
    audio = noise(2, 1500)
    assert np.isnan(sections(audio, [200] * 3).psd(slice(1, 3))).tolist() == [[True] * 4] * 2
    audio[1, 150] = 50
    whole, spiked = sections(audio, [200] * 3).psd(slice(0, 3))
    assert np.isfinite(whole).all()
    assert np.isnan(spiked).all()


def test_a_policy_can_keep_every_section_where_too_few_would_be_left():
    audio = noise(1, 1500)
    audio[0, 150] = 50
    kept = sections(audio, [200] * 3, rules=qgate.load_policy().snr).psd(slice(0, 3))
    assert kept[0] == pytest.approx(scipys_psd(audio.reshape(3, 500)[:, 100:300]), rel=1e-4)


@pytest.mark.parametrize("align", [False, True])
def test_a_sensor_is_measured_the_same_beside_one_that_drops_other_sections(align):
    audio, lengths, some = noise(2, 3000), [90, 100, 210, 250, 290, 330], slice(0, 6)
    audio[1, [150, 650]] = 50
    together = sections(audio, lengths, align).psd(some)
    for sensor in range(2):
        alone = sections(audio[[sensor]], lengths, align)
        assert together[sensor] == pytest.approx(alone.psd(some)[0], rel=1e-4)
        assert together[sensor] == pytest.approx(scipys_psd(alone.cut(some, 0)), rel=1e-4)


@pytest.mark.parametrize(
    ("shift", "lined_up"), [(40, True), (-40, True), (41, False), (-41, False)]
)
def test_sounds_line_up_with_that_of_median_energy_within_20_ms(shift, lined_up):
    audio, sound = np.zeros((1, 2500), np.float32), np.sign(noise(100))
    for n, (gain, late) in enumerate([(1, 0), (1.4, shift), (1.2, 0), (1, -7), (9, 20)]):
        audio[0, 150 + 500 * n + late :][:100] = gain * sound
    found = sections(audio, [200] * 5, align=True).cut(slice(1, 4), 0)
    expected = np.outer([1.4, 1.2, 1], np.pad(sound, 50))
    assert np.isclose(found, expected).all(axis=1).tolist() == [lined_up, True, True]


def test_only_a_windows_own_sections_set_their_length():
    found = sections(noise(1, 3000), [100, 100, 100, 300, 300, 300])
    assert [found.cut(slice(n, n + 3), 0).shape for n in (0, 3)] == [(3, 100), (3, 300)]
