"""Which sensors are listened to, with a stand-in for the network that knows the answer."""

from types import SimpleNamespace

import numpy as np
import pytest

from qgate.gate import pipeline
from qgate.gate.segmentation import inference
from tests.gate.takes import conditioned, damage, policy_with
from tests.gate.tones import BEATS, THRESHOLDS, heard, tones

POLICY = policy_with("snr", "screening@2.0.0", max_shift_s=0)
MODEL = SimpleNamespace(manifest=SimpleNamespace(thresholds=THRESHOLDS, decoding=None))


@pytest.fixture
def measured(monkeypatch):
    def measured(snrs_db, impostors=(), duration_s=8.6, **fields):
        """The measurements, and the sensors of each listening. The shortlist is the first two."""
        audio = [tones((snr_db, 0, snr_db, 0)) for snr_db in snrs_db]
        audio = np.array([np.append(row, each[1:]) for row, each in enumerate(audio)])
        signal, listenings = conditioned(audio, duration_s=duration_s, **fields), []

        def infer(some, model):
            assert model is MODEL
            listenings.append(rows := some[:, 0].tolist())
            return heard(BEATS, [row not in impostors for row in rows])

        monkeypatch.setattr(pipeline, "condition", lambda *_: signal)
        monkeypatch.setattr(pipeline, "infer", infer)
        monkeypatch.setattr(pipeline, "segment", lambda heard, _: heard.hop and BEATS)
        monkeypatch.setattr(inference, "most_rhythmic", lambda signal: list(signal.live[:2]))
        monkeypatch.setattr(inference, "SHORTLIST", 2)
        return pipeline.measure(None, POLICY, MODEL), listenings

    return measured


@pytest.mark.requirement("GATE-021")
@pytest.mark.parametrize(
    ("snrs_db", "impostors", "expected", "best_db"),
    [
        ([12, 9], [], [[0, 1]], 12),
        ([3, 4], [], [[0, 1]], None),
        ([12, 9, 11], [], [[0, 1]], 12),
        ([12, 9, 11, 12, 20], [4], [[0, 1], [3, 4]], 12),
        ([12, 9, 15], [], [[0, 1], [2]], 15),
        ([20, 7, 9], [0], [[0, 1], [0, 1, 2]], 9),
    ],
    ids=["few", "few that fail", "no rival", "a tie", "a better one", "no pass on the shortlist"],
)
def test_a_sensor_is_listened_to_if_it_could_win(measured, snrs_db, impostors, expected, best_db):
    found, listenings = measured(snrs_db, impostors)
    passing_db = max((c.figures.snr_db for c in found.candidates if c.passes), default=None)
    assert (listenings, passing_db) == (expected, best_db)
    assert sorted((c.sensor, c.figures.snr_db) for c in found.candidates) == [*enumerate(snrs_db)]
    assert (found.segmentation, found.signal.duration_s) == (BEATS, 8.6)


@pytest.mark.requirement("GATE-012")
def test_nothing_is_listened_to_in_under_half_a_second_or_with_no_live_sensor(measured):
    assert measured([12], duration_s=0.5)[1] == [[0]]
    for found, listenings in (measured([12], duration_s=0.49), measured([12], live=())):
        assert (listenings, found.candidates, found.segmentation) == ([], [], None)


@pytest.mark.requirement("GATE-020")
@pytest.mark.parametrize(
    ("snrs_db", "expected"),
    [([5, 12], [(1, (1.2, 8.6))]), ([5, 7], []), ([9, 12], [(0, (0, 8.6))])],
    ids=["nothing else passes", "too faint", "a whole window passes"],
)
def test_a_stretch_beside_a_dropout_counts_only_as_the_last_way_to_pass(
    measured, snrs_db, expected
):
    found, _ = measured(snrs_db, damage=(damage(), damage(dropouts_s=[1, 1.15])))
    passes = [candidate for candidate in found.candidates if candidate.passes]
    assert [(candidate.sensor, candidate.window.seconds) for candidate in passes] == expected
    assert all(candidate in passes for candidate in found.candidates[2:])
