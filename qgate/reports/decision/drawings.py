"""A decision's plots: its traces, the gate's own spectra, and the sensors' layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from device_io.recording import Channel
from qgate.evidence.formats.decision import SignedDecision
from qgate.gate.assessment import Assessment, Sensor, State
from qgate.gate.explanation import Explanation, explain
from qgate.gate.policy import HEART_BAND_HZ, SnrRules
from qgate.reports.charts import Axis, Chart
from qgate.reports.decision.tables import sensor_status
from qgate.reports.decision.waveforms import MANY_CHANNELS, Timeline
from qgate.reports.svg import element
from qgate.reports.wording import Cell, number, sentence, tenths_down, words

_RANGE_DB = 100
_POWER = "dB below the strongest"

_PITCH = 48.0
"""How far apart the two nearest sensors are drawn, in pixels."""
_RADIUS = 19.0
_LONGEST_NAME = 4


@dataclass(frozen=True)
class Lane:
    name: str
    role: str
    trace: Markup
    sensor: Sensor | None = None

    @property
    def sensor_status(self) -> Cell | None:
        return sensor_status(self.sensor) if self.sensor else None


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
    """Whether the plots show the band that the policy measures. They always show S1 and S2's."""
    s1: Markup
    s2: Markup
    psds: Markup
    gap: Markup

    @classmethod
    def of(cls, explanation: Explanation, rules: SnrRules) -> Self:
        beats = _beats(explanation, "s1"), _beats(explanation, "s2")
        same = (rules.low_hz, rules.high_hz) == HEART_BAND_HZ and not rules.murmur_is_signal
        return cls(explanation, same, *beats, _psds(explanation), _gap(explanation))


@dataclass(frozen=True)
class Drawings:
    whole: Lanes
    selected: Lanes | None
    """The selected sensor's window, if there is one."""
    measurement: Measurement | None


def draw(decision: SignedDecision, samples: bytes) -> Drawings:
    assessment, name = decision.assessment, decision.entry.id[:12]
    recording = SignedDecision(decision.entry).with_samples(samples)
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


def _beats(explanation: Explanation, state: State) -> Markup:
    """One sound's aligned sections, on the scale of the louder sound."""
    peak = max(np.abs(explanation.sections[s]).max(initial=0) for s in ("s1", "s2"))
    sections = explanation.sections[state] / (peak or 1)
    ms = np.arange(sections.shape[1]) * 1000 / explanation.rate_hz
    chart = Chart(Axis("Milliseconds", 0, ms.max(initial=1)), Axis("Share of the peak", -1, 1))
    for section in sections:
        chart.line(ms, section, f"beat {state}")
    return chart.draw(f"{len(sections)} aligned sections of {words(state)}")


def _psds(explanation: Explanation) -> Markup:
    chart = _chart(explanation)
    for state, psd in explanation.psd.items():
        chart.line(explanation.hz, _db(psd, explanation), state, sentence(words(state)))
    return chart.draw("Power spectral density of S1, systole, S2 and diastole")


def _gap(explanation: Explanation) -> Markup:
    chart, hz = _chart(explanation), explanation.hz
    signal, noise = _db(explanation.signal, explanation), _db(explanation.noise, explanation)
    chart.area(hz, noise, signal, "gap", "The gap")
    chart.line(hz, signal, "first", "Signal")
    chart.line(hz, noise, "third", "Noise")
    return chart.draw("Signal and noise at each frequency, and the gap between them")


def _chart(explanation: Explanation) -> Chart:
    curves = [*explanation.psd.values(), explanation.signal, explanation.noise]
    return Chart(
        Axis.around("Hertz", explanation.hz),
        Axis.around(_POWER, np.r_[0, _db(np.concatenate(curves), explanation)]),
    )


def _db(power: NDArray[np.floating], explanation: Explanation) -> NDArray[np.float64]:
    share = power / (np.nanmax(explanation.signal) or 1)
    return np.asarray(10 * np.log10(np.maximum(share, 10 ** (-_RANGE_DB / 10))))


def layout(channels: Sequence[Channel], assessment: Assessment) -> Markup | None:
    """Draw the sensors as the operator sees them. None unless several have distinct positions."""
    where = {channel.name: channel.position_mm for channel in channels}
    places = [where[sensor.name] for sensor in assessment.sensors]
    if len(places) < 2 or None in places or len(set(places)) < len(places):
        return None
    points = np.array(places) * (1, -1)
    distances = np.linalg.norm(points[:, np.newaxis] - points, axis=-1)
    points *= _PITCH / distances[distances > 0].min()
    points += _PITCH / 2 + 2 - points.min(axis=0)
    width, height = (points.max(axis=0) + _PITCH / 2 + 2).tolist()
    discs = (
        _disc(sensor, x, y, selected=sensor.name == assessment.selected_sensor)
        for sensor, (x, y) in zip(assessment.sensors, points.tolist(), strict=True)
    )
    return element(
        "svg",
        *discs,
        class_="layout",
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        width=max(width, 230.0),
        role="img",
        aria_label="Each sensor's SNR, at its place on the device",
    )


def _disc(sensor: Sensor, x: float, y: float, *, selected: bool) -> Markup:
    name = sensor.name
    if len(name) > _LONGEST_NAME:
        name = f"…{name[1 - _LONGEST_NAME :]}"
    figure = "×" if sensor.faults and not sensor.eligible else number(tenths_down(sensor.snr_db))
    return element(
        "g",
        *([element("circle", class_="ring", cx=x, cy=y, r=_RADIUS + 3)] if selected else []),
        element("circle", cx=x, cy=y, r=_RADIUS),
        element("text", name, class_="name", x=x, y=y - 5),
        element("text", figure, x=x, y=y + 8),
        class_=f"disc band-{sensor.band}",
    )
