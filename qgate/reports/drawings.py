"""Every plot that needs a decision's samples."""

from dataclasses import dataclass
from typing import Self

from markupsafe import Markup

from qgate.evidence.audit.replay import rebuild_recording
from qgate.gate.assessment import Sensor
from qgate.gate.explanation import Explanation, explain
from qgate.gate.policy import HEART_BAND_HZ, SnrRules
from qgate.reports.decision import Decision
from qgate.reports.decision_tables import standing
from qgate.reports.plots import spectra
from qgate.reports.plots.waveforms import MANY_CHANNELS, Timeline
from qgate.reports.table import Cell


@dataclass(frozen=True)
class Lane:
    name: str
    role: str
    trace: Markup
    sensor: Sensor | None = None

    @property
    def standing(self) -> Cell | None:
        return standing(self.sensor) if self.sensor else None


@dataclass(frozen=True)
class Lanes:
    """Traces over one stretch of time."""

    states: Markup
    lanes: list[Lane]
    scale: Markup

    @property
    def is_crowded(self) -> bool:
        return len(self.lanes) > MANY_CHANNELS


@dataclass(frozen=True)
class Measurement:
    explanation: Explanation
    is_the_policys: bool
    """The gate explains S1 and S2 in their own band, and a policy may measure more."""
    s1: Markup
    s2: Markup
    psds: Markup
    gap: Markup

    @classmethod
    def of(cls, explanation: Explanation, rules: SnrRules) -> Self:
        beats = spectra.beats(explanation, "s1"), spectra.beats(explanation, "s2")
        same = (rules.low_hz, rules.high_hz) == HEART_BAND_HZ and not rules.murmur_is_signal
        return cls(explanation, same, *beats, spectra.psds(explanation), spectra.gap(explanation))


@dataclass(frozen=True)
class Drawings:
    whole: Lanes
    selected: Lanes | None
    """The audio that was handed on."""
    measurement: Measurement | None


def draw(decision: Decision, samples: bytes) -> Drawings:
    assessment, name = decision.assessment, decision.entry.id[:12]
    recording = rebuild_recording(decision.entry.field("recording"), samples)
    whole = Timeline(recording, assessment, (0, recording.duration_s), f"whole-{name}")
    sensors = {sensor.name: sensor for sensor in assessment.sensors}
    lanes = [
        Lane(channel.name, channel.role, whole.trace(column), sensors.get(channel.name))
        for column, channel in enumerate(recording.channels)
    ]
    selected = None
    if assessment.selected_sensor is not None and assessment.window_s:
        window = Timeline(recording, assessment, assessment.window_s, f"window-{name}")
        column = [lane.name for lane in lanes].index(assessment.selected_sensor)
        lane = Lane(assessment.selected_sensor, "pcg", window.close_up(column))
        selected = Lanes(window.states(), [lane], window.scale())
    explanation = explain(recording, assessment, decision.policy)
    return Drawings(
        Lanes(whole.states(), lanes, whole.scale()),
        selected,
        Measurement.of(explanation, decision.policy.snr) if explanation else None,
    )
