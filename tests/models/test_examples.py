import numpy as np
import pytest
import soundfile

from device_io.simulator import Scene, simulate
from models.clip import NO_HEART, Clip, retime, scatter
from models.corpus import Record
from models.examples import Examples
from models.sounds import at_level
from qgate.catalog.model_files import load_model
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2

pytestmark = pytest.mark.requirement("MODEL-005")

TAKE = simulate(Scene(background=0.01))
CLIP = Clip.labelled(TAKE.recording.samples[:, 0], TAKE.segments)


@pytest.mark.parametrize("period_s", [0.65, 1.7])
def test_retiming_moves_beats_with_their_labels_and_changes_only_diastole(period_s):
    moved = retime(CLIP, 30000, lambda: period_s, CLIP.beats())
    lengths, before = (np.diff(clip.beats()) for clip in (moved, CLIP))
    np.testing.assert_allclose(lengths.sum(axis=1) / 2000, period_s, atol=0.01)
    np.testing.assert_allclose(lengths[:, :3].mean(axis=0), before[:, :3].mean(axis=0), rtol=0.02)
    assert moved.audio[moved.states == S1].std() > 10 * moved.audio[moved.states == DIASTOLE].std()


@pytest.mark.parametrize("rate_bpm", [135, 165, 190])
def test_retiming_reaches_a_fast_rate_by_shortening_systole_too(rate_bpm):
    s1_to_s2_s = 0.43 - 0.0014 * rate_bpm
    moved = retime(CLIP, 30000, lambda: 60 / rate_bpm, CLIP.beats(), lambda _: s1_to_s2_s)
    beats_s = np.array(moved.beats()) / 2000
    np.testing.assert_allclose(beats_s[:, 4] - beats_s[:, 0], 60 / rate_bpm, atol=0.005)
    np.testing.assert_allclose(beats_s[:, 2] - beats_s[:, 0], s1_to_s2_s, atol=0.005)
    assert moved.audio[moved.states == S2].std() > 10 * moved.audio[moved.states == DIASTOLE].std()


def test_a_mixtures_level_is_the_ratio_of_powers_in_the_murmur_band():
    times_s = np.arange(20_000) / 2000
    heart = 9 * np.sin(2 * np.pi * 30 * times_s) + np.sin(2 * np.pi * 200 * times_s)
    sound = at_level(np.sin(2 * np.pi * 400 * times_s), heart, 10, 2000)
    assert 2 * sound.var() == pytest.approx(10, rel=0.02)


def test_scattered_beats_are_labelled_as_no_heart():
    scattered = scatter(CLIP, 30000, np.random.default_rng(0))
    assert set(scattered.states) == {NO_HEART}
    assert np.abs(scattered.audio).max() > 0.5 * np.abs(CLIP.audio[CLIP.states == S2]).max()


def test_a_batch_follows_from_its_seed_and_its_labels_fit_its_sound(tmp_path):
    soundfile.write(tmp_path / "take.wav", TAKE.recording.samples, 2000)
    heart = Record(tmp_path / "take.wav", "circor", "1", TAKE.segments, facts={"murmur": "absent"})
    soundfile.write(tmp_path / "rain.wav", np.random.default_rng(0).normal(0, 0.1, 9000), 2000)
    examples = Examples(
        [heart], [Record(tmp_path / "rain.wav", "rain", "2")], load_model().manifest.features
    )

    features, states, _ = examples.batch(48, np.random.default_rng(1))

    np.testing.assert_array_equal(features, examples.batch(48, np.random.default_rng(1))[0])
    assert np.isfinite(features).all()
    assert 0.1 < np.mean(states == NO_HEART) < 0.5
    assert features[states == S1, 2].mean() > features[states == DIASTOLE, 2].mean() + 0.7
