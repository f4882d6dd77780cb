import pytest

from device_io.origin import Origin
from device_io.recording import Channel
from qgate import load_policy
from qgate.cli.verdicts import Verdict, show
from qgate.gate.assessment import Assessment, Guidance, Sensor
from qgate.reports.decision.drawings import layout

pytestmark = pytest.mark.requirement("CLI-003")


@pytest.mark.parametrize(
    ("snr_db", "shown", "band"),
    [(7.96, "7.9", "poor"), (8.0, "8.0", "moderate"), (8.2, "8.2", "moderate")],
)
def test_a_figure_is_never_rounded_up_into_the_next_band(snr_db, shown, band, capsys):
    reading = {"snr_db": snr_db, "band": load_policy().snr.band(snr_db), "eligible": True}
    sensors = [Sensor(name=n, faults=(), window_s=None, validity=None, **reading) for n in "ab"]
    assessment = Assessment.model_construct(
        verdict="fail",
        reasons=(),
        selected_sensor=None,
        heart_rate_bpm=None,
        sensors=sensors,
        guidance=Guidance(message=""),
    )
    channels = [Channel(name="a", position_mm=(0, 0)), Channel(name="b", position_mm=(9, 0))]

    show("take", Verdict(assessment, Origin(), None), as_json=False)

    assert f"{shown} dB  {band}" in capsys.readouterr().out
    assert f">{shown}<" in layout(channels, assessment)
