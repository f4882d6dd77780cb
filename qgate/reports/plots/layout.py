"""The sensors where they lie on the device, as the operator sees them."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from device_io.recording import Channel
from qgate.gate.assessment import Assessment, Sensor
from qgate.reports.plots.svg import element
from qgate.reports.wording import number, tenths_down

_PITCH = 48.0
"""How far apart the two nearest sensors are drawn, in pixels."""
_RADIUS = 19.0
_LONGEST_NAME = 4


def layout(channels: Sequence[Channel], assessment: Assessment) -> Markup | None:
    """None unless there are several sensors, each with a place of its own."""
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
