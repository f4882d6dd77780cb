"""The programme's page and its plots."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import accumulate

import numpy as np
from markupsafe import Markup

from qgate.reports.charts import Axis, Chart, key, legend
from qgate.reports.programme import tables
from qgate.reports.programme.figures import Cohort, Grouping, Programme, SnrSpread
from qgate.reports.programme.groups import grouped, rank
from qgate.reports.programme.tables import BAND_NAMES
from qgate.reports.rendering import STANDALONE, Frame, render
from qgate.reports.svg import element, per_cent
from qgate.reports.wording import Table, sentence, site_name

_SENSOR_STYLES = {"best": "first", "centre": "second", "all": "third"}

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


def programme_page(
    programme: Programme, frame: Frame = STANDALONE, health: Sequence[Table] = ()
) -> str:
    """`health` is a centre's own tables about its clinics' logs, which go first."""
    plots = {
        "trend": trend,
        "thresholds": thresholds,
        "bands": bands,
        "histogram": histogram,
    }
    return render(
        "programme.html", frame, programme=programme, tables=tables, plots=plots, health=health
    )


def trend(cohort: Cohort) -> Markup | None:
    pooled = [each for each in cohort.weeks if each.group is None]
    if len(pooled) < 2:
        return None
    start = date.fromisoformat(pooled[0].monday)
    xs = [(date.fromisoformat(each.monday) - start).days / 7 for each in pooled]
    rate, low, high = 100 * np.array([(each.rate, each.low, each.high) for each in pooled]).T
    chart = Chart(Axis(f"Weeks since {start}", 0, xs[-1]), Axis("% passed", 0, 100))
    chart.area(xs, low, high, "first", "95% interval")
    chart.line(xs, rate, "first", "All takes")
    return chart.draw("The pass rate of takes, week by week")


def thresholds(cohort: Cohort) -> dict[str, Markup]:
    """Plots of pass rate against threshold, by caption: for everyone, and for each half of BMI."""
    plots = {}
    pooled = (each for each in cohort.thresholds if each.site is None)
    for bmi_group, points in grouped(pooled, lambda each: each.bmi_group).items():
        caption = f"BMI {bmi_group}" if bmi_group else "Everyone"
        x = Axis("SNR threshold in dB", points[0].threshold_db, points[-1].threshold_db)
        chart = Chart(x, Axis("% passed", 0, 100))
        for sensors, curve in grouped(points, lambda each: each.sensors).items():
            xs = [each.threshold_db for each in curve]
            rate, low, high = 100 * np.array([(e.rate, e.low, e.high) for e in curve]).T
            chart.area(xs, low, high, _SENSOR_STYLES[sensors])
            chart.line(xs, rate, _SENSOR_STYLES[sensors], f"{sentence(sensors)} sensor")
        plots[caption] = chart.draw(f"Pass rate against SNR threshold: {caption}")
    return plots


def bands(cohort: Cohort) -> Markup:
    counts = {site_name(b.site): (b.good, b.moderate, b.poor, b.no_snr) for b in cohort.bands}
    return stacks(counts, BAND_NAMES, "% of takes")


def snr_groups(cohort: Cohort, by: Grouping) -> Markup:
    spreads = [each for each in cohort.snr_groups if each.by == by]
    sites = {
        site_name(site): {sentence(each.group): _whisker(each) for each in own}
        for site, own in grouped(spreads, lambda each: each.site).items()
    }
    groups = sorted({each.group for each in spreads}, key=rank)
    return whiskers(sites, list(map(sentence, groups)), "SNR in dB")


def histogram(cohort: Cohort) -> Markup | None:
    if not (bins := cohort.snr_histogram):
        return None
    width_db = bins[0].to_db - bins[0].from_db
    edges = np.arange(min(b.from_db for b in bins), max(b.to_db for b in bins) + 1, width_db)
    shares = {}
    for sensors, own in grouped(bins, lambda each: each.sensors).items():
        counts, _ = np.histogram([b.from_db for b in own], edges, weights=[b.readings for b in own])
        shares[sensors] = 100 * counts / counts.sum()
    y = Axis.around("% of readings", np.concatenate([[0], *shares.values()]))
    chart = Chart(Axis.around("SNR in dB", edges), y)
    for sensors, share in shares.items():
        name = "All sensors" if sensors == "all" else f"{sentence(sensors)} sensor"
        chart.line(edges.repeat(2), np.r_[0, share.repeat(2), 0], _SENSOR_STYLES[sensors], name)
    return chart.draw("The distribution of SNR for the best, the centre and all sensors")


def snr_against_bmi(cohort: Cohort) -> Markup:
    bmi, snr_db = np.array([(each.bmi, each.mean_db) for each in cohort.snr_at_bmi]).T
    chart = Chart(
        Axis.around("BMI in kg/m²", bmi), Axis.around("Mean SNR in dB, at each whole BMI", snr_db)
    )
    chart.dots(bmi, snr_db, "first")
    return chart.draw("Patients' mean SNR at each whole BMI", height_px=220)


def _whisker(spread: SnrSpread) -> Whisker:
    sd_db = spread.sd_db or 0
    return spread.mean_db - sd_db, spread.mean_db, spread.mean_db + sd_db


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
    """Lay out one plot row for each name. Screen readers skip it and get the table instead."""
    cells = []
    for name, marks in rows.items():
        strip = element("svg", *marks, class_="strip", width="100%", height=height_px)
        cells += [element("span", name), strip]
    grid = element("div", *cells, axis.scale(), class_="rows")
    return element("figure", grid, legend(keys), aria_hidden="true")
