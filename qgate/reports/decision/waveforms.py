"""Channels against time, under the segmentation that they share."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from device_io.recording import Recording
from qgate.gate.assessment import Assessment, State
from qgate.reports.charts import Axis
from qgate.reports.svg import SIDE, element, path, stretched
from qgate.reports.wording import words

_COLUMNS = 1000
_FEWER_COLUMNS = 500
MANY_CHANNELS = 12
"""With more than this, each is drawn smaller and coarser."""
_ROW_PX = 13


@dataclass(frozen=True)
class Timeline:
    """One stretch of a recording."""

    recording: Recording
    assessment: Assessment
    span_s: tuple[float, float]
    name: str
    """Unique on the page."""

    def states(self) -> Markup:
        """A row for each state, so that none is known by its colour alone."""
        rows: list[Markup] = []
        for number, state in enumerate(get_args(State)):
            top = number * _ROW_PX
            rows.append(element("text", words(state), x=-8, y=top + 10, text_anchor="end"))
            bars = element("path", class_=f"bar {state}", d=self._bands(state))
            rows.append(stretched(bars, y=top + 2, height=_ROW_PX - 4))
        # Defined once for all traces: a copy in each would add megabytes to a 72-sensor page.
        sounds = (element("path", class_=f"area {s}", d=self._bands(s)) for s in ("s1", "s2"))
        rows.append(element("defs", element("g", *sounds, id=self.name)))
        label = "The segmentation into S1, systole, S2 and diastole"
        size = {"width": "100%", "height": 4 * _ROW_PX + 4}
        return element("svg", *rows, class_="strip", role="img", aria_label=label, **size)

    def trace(self, column: int) -> Markup:
        """One waveform, with a sensor's best window or a reference signal's peaks marked."""
        name, marks = self.recording.channels[column].name, []
        for sensor in self.assessment.sensors:
            if sensor.name == name and sensor.window_s:
                left, right = (self._axis.share(sensor.window_s).clip(0, 1) * SIDE).tolist()
                box = element("rect", class_="window", x=left, width=right - left, height=SIDE)
                marks.append(box)
        for reference in self.assessment.witnesses:
            if reference.channel == name:
                ticks = "".join(f"M{x:.1f} 0v1" for x in self._axis.share(reference.peaks_s) * SIDE)
                marks.append(element("path", class_="dots", d=ticks))
        many = len(self.recording.channels) > MANY_CHANNELS
        return self._wave(column, _FEWER_COLUMNS if many else _COLUMNS, *marks)

    def close_up(self, column: int) -> Markup:
        return self._wave(column, _COLUMNS)

    def scale(self) -> Markup:
        return self._axis.scale()

    @property
    def _axis(self) -> Axis:
        start_s, end_s = self.span_s
        return Axis("Seconds", start_s, end_s if end_s > start_s else start_s + 1)

    def _wave(self, column: int, columns: int, *marks: Markup) -> Markup:
        first, last = (round(time_s * self.recording.rate_hz) for time_s in self.span_s)
        wave = outline(self.recording.samples[first:last, column], columns)
        return stretched(
            element("use", href=f"#{self.name}"),
            element("path", class_="wave", d=wave),
            *marks,
            class_="trace",
            role="img",
            aria_label=f"Waveform of {self.recording.channels[column].name}",
        )

    def _bands(self, wanted: str) -> str:
        spans = [(start, end) for start, end, state in self.assessment.segments if state == wanted]
        edges = self._axis.share(spans).reshape(-1, 2).clip(0, 1) * SIDE
        return "".join(f"M{a:.1f} 0H{b:.1f}V{SIDE}H{a:.1f}z" for a, b in edges if a < b)


def outline(samples: NDArray[np.floating], columns: int) -> str:
    """The lowest and highest sample of each column, so that no click or dropout is missed."""
    finite = np.where(np.isfinite(samples), samples, np.nan)
    if np.isnan(finite).all():
        return ""
    starts = np.unique(np.linspace(0, len(samples), columns, endpoint=False).astype(int))
    ends = np.column_stack([f.reduceat(finite, starts) for f in (np.fmin, np.fmax)]).astype(float)
    ends /= np.nanmax(np.abs(ends)) or 1  # Scale first, or the largest doubles overflow.
    ends -= np.nanmedian(ends.mean(axis=1))
    ends /= np.nanmax(np.abs(ends)) or 1
    ends[1::2] = ends[1::2, ::-1]
    return path(np.repeat(starts / len(samples), 2), 0.5 + 0.46 * ends.ravel())
