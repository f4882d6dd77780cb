"""Which sensors are listened to, with a stand-in for the network that knows the answer."""

from types import SimpleNamespace

import numpy as np
import pytest

from qgate.gate import survey
from qgate.gate.readings import best_pass_db
from tests.gate.takes import conditioned, damage, policy_with
from tests.gate.tones import BEATS, THRESHOLDS, heard, tones

POLICY = policy_with("snr", max_shift_s=0)
MODEL = SimpleNamespace(manifest=SimpleNamespace(thresholds=THRESHOLDS, decoding=None))


@pytest.fixture
def surveyed(monkeypatch):
    def surveyed(snrs_db, impostors=(), duration_s=8.6, **fields):
        """The survey, and the sensors of each listening. The shortlist is the first two."""
        audio = [tones((snr_db, 0, snr_db, 0)) for snr_db in snrs_db]
        audio = np.array([np.append(row, each[1:]) for row, each in enumerate(audio)])
        signal, listenings = conditioned(audio, **fields), []

        def listen(some, model):
            assert model is MODEL
            listenings.append(rows := some[:, 0].tolist())
            return heard(BEATS, [row not in impostors for row in rows])

        monkeypatch.setattr(survey, "condition", lambda *_: signal)
        monkeypatch.setattr(survey, "listen", listen)
        monkeypatch.setattr(survey, "segment", lambda heard, _: heard.hop and BEATS)
        monkeypatch.setattr(survey, "most_rhythmic", lambda signal: list(signal.live[:2]))
        monkeypatch.setattr(survey, "SHORTLIST", 2)
        return survey.survey(SimpleNamespace(duration_s=duration_s), POLICY, MODEL), listenings

    return surveyed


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
def test_a_sensor_is_listened_to_if_it_could_win(surveyed, snrs_db, impostors, expected, best_db):
    found, listenings = surveyed(snrs_db, impostors)
    assert (listenings, best_pass_db(found.readings, POLICY)) == (expected, best_db)
    assert sorted((r.sensor, r.snr_db) for r in found.readings) == list(enumerate(snrs_db))
    assert (found.segments(), found.signal.duration_s) == (BEATS.segments(), 8.6)


@pytest.mark.requirement("GATE-012")
def test_nothing_is_listened_to_in_under_half_a_second_or_with_no_live_sensor(surveyed):
    assert surveyed([12], duration_s=0.5)[1] == [[0]]
    for found, listenings in (surveyed([12], duration_s=0.49), surveyed([12], live=())):
        assert (listenings, found.readings, found.segments()) == ([], (), ())


@pytest.mark.requirement("GATE-020")
@pytest.mark.parametrize(
    ("snrs_db", "expected"),
    [([5, 12], [(1, (1.2, 8.6))]), ([5, 7], []), ([9, 12], [(0, (0, 8.6))])],
    ids=["nothing else passes", "too faint", "a whole window passes"],
)
def test_a_stretch_beside_a_dropout_counts_only_as_the_last_way_to_pass(
    surveyed, snrs_db, expected
):
    found, _ = surveyed(snrs_db, damage=(damage(), damage(dropouts_s=[1, 1.15])))
    passes = [reading for reading in found.readings if reading.passes(POLICY)]
    assert [(reading.sensor, reading.window.seconds) for reading in passes] == expected
    assert all(reading in passes for reading in found.readings[2:])
