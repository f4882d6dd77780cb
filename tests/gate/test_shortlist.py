import numpy as np
import pytest

import qgate
from device_io.profiles import load_profile
from qgate.gate.segmentation import inference
from tests.gate.takes import samples, unnamed

pytestmark = pytest.mark.requirement("GATE-021")


@pytest.fixture(scope="module")
def vest():
    return samples(
        channels=load_profile("vest-72").channels[:72:3], source_mm=(30, -20), duration_s=11
    )


def unheard(found):
    return [sensor for sensor in found.sensors if sensor.validity is None]


def test_the_shortlist_selects_what_hearing_every_sensor_does(vest, monkeypatch):
    quick = qgate.assess(vest, 2000)
    monkeypatch.setattr(inference, "SHORTLIST", 128)
    full = qgate.assess(vest, 2000)

    assert (quick.verdict, quick.selected_sensor) == ("pass", full.selected_sensor)
    assert quick.snr_db == pytest.approx(full.snr_db, abs=0.3)
    assert unheard(quick)
    assert not unheard(full)
    assert all(not s.eligible and s.snr_db < quick.snr_db and not s.faults for s in unheard(quick))


def test_a_better_sensor_outside_the_shortlist_still_wins(vest, monkeypatch):
    found = qgate.assess(vest, 2000)
    ranked = np.argsort([-sensor.snr_db for sensor in found.sensors]).tolist()
    monkeypatch.setattr(inference, "most_rhythmic", lambda _: sorted(ranked[1:5]))
    assert qgate.assess(vest, 2000).selected_sensor == found.selected_sensor


def test_a_heart_is_found_behind_a_shortlist_full_of_impostors():
    ticks = samples(channels=unnamed(19), heart=None, noises={"metronome": 1}, duration_s=11)
    found = qgate.assess(np.column_stack([ticks, samples(background=0.08, duration_s=11)]), 2000)
    assert (found.verdict, found.selected_sensor) == ("pass", "20")
    assert not unheard(found)
