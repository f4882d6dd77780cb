import numpy as np
import pytest
import soundfile

from device_io.simulator import Scene, simulate
from models.clip import NO_HEART, Clip, retime, scatter
from models.corpus import Record
from models.examples import Examples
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
