from pathlib import Path

import numpy as np
import pytest

from device_io.simulator.leads import PulseShape
from qgate.analysis.pulse import is_inverted
from qgate.analysis.tracks import track
from tests.analysis.takes import SOUND, assess, take, with_column
from tests.command import json_lines, qgate
from validation.studies.analysis.cases import with_finger_pulse

RELEASED = Path(__file__).with_name("narrow_pulse_1.0.0")
SHAPES = {
    "young": PulseShape(0.18, 0.12, 0.35, second_wave=0.4),
    "broad, from a stiff artery": PulseShape(0.1, 0.2, 0.7, second_wave=0),
    "narrow, with an undershoot": PulseShape(0.19, 0.14, 0.14, second_wave=0, high_pass_hz=0.8),
    "narrow and ringing": PulseShape(0.19, 0.14, 0.13, 0.3, 0.3, high_pass_hz=1),
}


@pytest.mark.requirement("ANA-002")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_patients_own_pulse_agrees_whatever_its_shape_and_sign(shape, sign):
    recording = with_finger_pulse(take((SOUND,)), SHAPES[shape], 0.08)
    [witness] = assess(with_column(recording, 1, sign * recording.samples[:, 1])).witnesses
    assert (witness.status, witness.inverted) == ("agrees", sign < 0)


@pytest.mark.requirement("ANA-002")
def test_one_movement_does_not_decide_the_polarity():
    wave = SHAPES["young"].wave(np.arange(0, 15, 0.8), 15_000, 1000)
    wave[7000:7200] -= 20
    assert not is_inverted(track(wave, 1000))


@pytest.mark.requirement("ANA-009")
def test_a_decision_of_1_0_0_on_a_pulse_that_it_turned_over_replays_as_decided():
    """The export is of a simulated narrow pulse, under a policy that requires it to agree."""
    options = ("--bundle", RELEASED / "export.zip", "--key", RELEASED / "key.pem", "--json")
    [replayed] = json_lines(qgate("replay", "--all", *options))
    assert replayed["outcome"] != "different"
    assert replayed["assessment"]["reasons"] == ["witness_disagrees"]
    assert replayed["assessment"]["witnesses"][0]["inverted"] is True
