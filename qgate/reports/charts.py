"""Lines, areas and dots on two axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from qgate.reports.svg import element, path, per_cent, stretched

_MOST_STEPS = 6


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float

    @classmethod
    def around(cls, title: str, values: ArrayLike) -> Self:
        """An axis that covers these values, with both ends rounded outward."""
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if low == high:
            low, high = low - 1, high + 1
        step = _round_step(high - low)
        return cls(title, math.floor(low / step) * step, math.ceil(high / step) * step)

    def ticks(self) -> list[tuple[str, float]]:
        """Each tick's label, and its position from 0 to 1."""
        step = _round_step(self.high - self.low)
        steps = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(f"{n * step:g}".replace("-", "−"), float(self.share(n * step))) for n in steps]

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.subtract(values, self.low) / (self.high - self.low), dtype=float)

    def scale(self) -> Markup:
        """The axis alone, to go under rows that share it."""
        labels = self.along_the_bottom("0")
        return element("svg", *labels, class_="strip", width="100%", height=36, aria_hidden="true")

    def along_the_bottom(self, y: str) -> list[Markup]:
        return [
            *(_text(label, per_cent(share), y, 16, "middle") for label, share in self.ticks()),
            _text(self.title, "50%", y, 33, "middle"),
        ]


class Chart:
    """A plot on two axes. Marks are drawn in the order added, and named ones enter the legend."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self._marks: list[Markup] = []
        self._keys: list[Markup] = []

    def line(self, xs: ArrayLike, ys: ArrayLike, style: str, name: str = "") -> None:
        self._add(f"line {style}", self._path(xs, ys), name, "M0 6h26")

    def area(
        self, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike, style: str, name: str = ""
    ) -> None:
        outline = self._path(np.r_[xs, np.flip(xs)], np.r_[lows, np.flip(highs)])
        self._add(f"area {style}", outline, name, "M0 0h26v12H0z")

    def dots(self, xs: ArrayLike, ys: ArrayLike, style: str, name: str = "") -> None:
        # A stroke of no length stays round however the plot is stretched.
        apart = [np.column_stack([v, np.full(np.shape(v), np.nan)]).ravel() for v in (xs, ys)]
        self._add(f"dots {style}", self._path(*apart), name, "M13 6h0")

    def draw(self, description: str, height_px: int = 170) -> Markup:
        parts = [element("text", self.y.title, x=-30, y=-12)]
        for label, share in self.y.ticks():
            y = per_cent(1 - share)
            parts.append(element("line", class_="grid", x2="100%", y1=y, y2=y))
            parts.append(_text(label, "-6", y, 4, "end"))
        parts += [*self.x.along_the_bottom("100%"), stretched(*self._marks)]
        plot = element(
            "svg", *parts, width="100%", height=height_px, role="img", aria_label=description
        )
        return element("div", plot, class_="plot") + legend(self._keys)

    def _path(self, xs: ArrayLike, ys: ArrayLike) -> str:
        return path(self.x.share(xs), self.y.share(ys))

    def _add(self, style: str, outline: str, name: str, sample: str) -> None:
        self._marks.append(element("path", class_=style, d=outline))
        if name:
            self._keys.append(key(element("path", class_=style, d=sample), name))


def key(mark: Markup, name: str) -> Markup:
    return element("li", element("svg", mark, width=26, height=12, aria_hidden="true"), name)


def legend(keys: Sequence[Markup]) -> Markup:
    return element("ul", *keys, class_="legend") if keys else Markup()


def _text(label: str, x: str, y: str, down_px: int, anchor: str) -> Markup:
    return element("text", label, x=x, y=y, dy=down_px, text_anchor=anchor)


def _round_step(span: float) -> float:
    decade = 10.0 ** math.floor(math.log10(span / _MOST_STEPS))
    return next(n * decade for n in (1, 2, 5, 10) if span / (n * decade) <= _MOST_STEPS)
