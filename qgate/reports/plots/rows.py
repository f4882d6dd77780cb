"""Plots with a row for each category. The row's name stays HTML, so that a long one can wrap."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

from markupsafe import Markup

from qgate.reports.plots.chart import Axis, key, legend
from qgate.reports.plots.svg import element, per_cent

_STYLES = ("first", "second", "third")
_MARKERS = (
    "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
    "M-4-4h8v8h-8z",
    "M0-5l5 9h-10z",
)
_WHISKER_PX = 13
_BAR_PX = 20

Whisker = tuple[float, float, float]
"""Low, middle and high."""


def whiskers(
    rows: Mapping[str, Mapping[str, Whisker]], groups: Sequence[str], title: str
) -> Markup:
    """Up to three groups in each row, each with a marker of its own shape."""
    axis = Axis.around(title, [whisker for row in rows.values() for whisker in row.values()])
    drawn = {}
    for name, row in rows.items():
        marks = [
            element("line", class_="grid", x1=per_cent(at), x2=per_cent(at), y2="100%")
            for _, at in axis.ticks()
        ]
        for place, group in enumerate(groups):
            if group in row:
                low, middle, high = map(per_cent, axis.share(row[group]))
                y = (place + 1.5) * _WHISKER_PX
                style = f"line whisker {_STYLES[place]}"
                marks.append(element("line", class_=style, x1=low, x2=high, y1=y, y2=y))
                marks.append(element("svg", _marker(place), x=middle, y=y, overflow="visible"))
        drawn[name] = marks
    keys = [
        key(element("g", _marker(place), transform="translate(18 6)"), group)
        for place, group in enumerate(groups)
    ]
    return _rows(drawn, (len(groups) + 2) * _WHISKER_PX, axis, keys)


def stacks(rows: Mapping[str, Sequence[int]], parts: Sequence[str], title: str) -> Markup:
    """Each row's counts as shares of a bar, in four steps from dark to hollow."""

    def block(place: int, **box: object) -> Markup:
        return element("rect", class_=f"step step-{place}", **box)

    drawn = {}
    for name, counts in rows.items():
        shares = [count / sum(counts) for count in counts]
        drawn[name] = [
            block(place, x=per_cent(end - share), width=per_cent(share), y=10, height=_BAR_PX)
            for place, (share, end) in enumerate(zip(shares, accumulate(shares), strict=True))
        ]
    keys = [key(block(place, x=8, width=17, y=1, height=10), p) for place, p in enumerate(parts)]
    return _rows(drawn, _BAR_PX + 20, Axis(title, 0, 100), keys)


def _marker(place: int) -> Markup:
    return element("path", class_=f"bar {_STYLES[place]}", d=_MARKERS[place])


def _rows(
    rows: Mapping[str, Sequence[Markup]], height_px: int, axis: Axis, keys: Sequence[Markup]
) -> Markup:
    """Hidden from screen readers, which are given the table of the same figures."""
    cells = []
    for name, marks in rows.items():
        strip = element("svg", *marks, class_="strip", width="100%", height=height_px)
        cells += [element("span", name), strip]
    grid = element("div", *cells, axis.scale(), class_="rows")
    return element("figure", grid, legend(keys), aria_hidden="true")
