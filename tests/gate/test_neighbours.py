"""More sensors make the gate surer: a heart is heard by its neighbours, and a rub is not."""

import numpy as np
import pytest

import qgate
from qgate.gate.criteria import WindowFigures, reasons_for, window_criteria
from qgate.gate.segmentation.validity import Backing
from tests.gate.takes import PATCH, assess, samples, unnamed

pytestmark = pytest.mark.requirement("GATE-031")
THRESHOLDS = qgate.load_model().manifest.thresholds


def backed(scores, sensors=None):
    found = Backing(sensors or len(scores)).add(np.array(scores)[:, np.newaxis], weight=1)
    return found["backing"][0, 0], found["backed_score"][0, 0]


def among(count, heart):
    audio = samples(channels=unnamed(count), heart=None, duration_s=10)
    audio[:, 3] = heart
    return qgate.assess(audio, 2000)


def test_a_sensors_odds_are_multiplied_by_the_share_of_sensors_that_back_it():
    assert backed([0.8]) == backed([0.8, 1, 1, 1]) == (1, 0.8)
    assert backed([0.8, 0, 0, 0]) == (0.25, 0.5)
    assert backed([0.8, 0.5, 0.5, 0]) == (0.5, 0.667)


def test_sensors_that_were_not_validated_back_nobody():
    assert backed([0.8], sensors=4) == backed([0.8, 0, 0, 0])


def test_a_score_that_passes_alone_fails_where_many_sensors_do_not_back_it():
    (sensor,) = assess().sensors
    for sensors, reasons in ((1, ()), (72, ("unsegmentable",))):
        figures = Backing(sensors).add(np.array([[0.85]]), THRESHOLDS.backing_weight)
        update = {"score": 0.85} | {name: each.item() for name, each in figures.items()}
        validity = sensor.validity.model_copy(update=update)
        window = WindowFigures((), 9, sensor.snr_db, validity, sensor.background)
        assert reasons_for(window_criteria(window, qgate.load_policy(), THRESHOLDS)) == reasons


@pytest.mark.parametrize("count", [6, 72])
def test_one_clear_sensor_passes_among_others_that_hear_no_heart(count):
    found = among(count, samples(duration_s=10))
    validity = found.sensors[3].validity
    assert (found.verdict, found.selected_sensor) == ("pass", "4")
    assert validity.backing < 2 / count
    assert validity.backed_score < validity.score


def test_a_stretch_between_dropouts_needs_the_same_backing():
    heart = samples(duration_s=10)
    heart[-3000:-2600] = 0
    found = among(6, heart)
    assert (found.verdict, found.sensors[3].faults) == ("pass", ("dropouts",))
    assert found.sensors[3].validity.backing < 1 / 3


def test_neighbours_that_hear_the_heart_back_each_other_and_dead_ones_do_not_count():
    found = assess(channels=PATCH, dead=("2", "3"))
    assert min(each.validity.backing for each in found.sensors if each.validity) > 0.95
