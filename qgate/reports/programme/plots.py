"""A cohort's plots."""

import numpy as np
from markupsafe import Markup

from qgate.reports.plots import rows
from qgate.reports.plots.chart import Axis, Chart
from qgate.reports.programme.figures import Cohort, Grouping, SnrSpread
from qgate.reports.programme.tables import BAND_NAMES
from qgate.reports.programme.takes import grouped, rank
from qgate.reports.wording import sentence, site_name

_STYLES = {"best": "first", "centre": "second", "all": "third"}


def thresholds(cohort: Cohort) -> dict[str, Markup]:
    """Over all sites, by its caption: one plot for everyone, and one for each half of BMI."""
    plots = {}
    pooled = (each for each in cohort.thresholds if each.site is None)
    for bmi_group, points in grouped(pooled, lambda each: each.bmi_group).items():
        caption = f"BMI {bmi_group}" if bmi_group else "Everyone"
        x = Axis("SNR threshold in dB", points[0].threshold_db, points[-1].threshold_db)
        chart = Chart(x, Axis("% passed", 0, 100))
        for sensors, curve in grouped(points, lambda each: each.sensors).items():
            xs = [each.threshold_db for each in curve]
            rate, low, high = 100 * np.array([(e.rate, e.low, e.high) for e in curve]).T
            chart.area(xs, low, high, _STYLES[sensors])
            chart.line(xs, rate, _STYLES[sensors], f"{sentence(sensors)} sensor")
        plots[caption] = chart.draw(f"Pass rate against SNR threshold: {caption}")
    return plots


def bands(cohort: Cohort) -> Markup:
    counts = {site_name(b.site): (b.good, b.moderate, b.poor, b.no_snr) for b in cohort.bands}
    return rows.stacks(counts, BAND_NAMES, "% of takes")


def snr_groups(cohort: Cohort, by: Grouping) -> Markup:
    spreads = [each for each in cohort.snr_groups if each.by == by]
    sites = {
        site_name(site): {sentence(each.group): _whisker(each) for each in own}
        for site, own in grouped(spreads, lambda each: each.site).items()
    }
    groups = sorted({each.group for each in spreads}, key=rank)
    return rows.whiskers(sites, list(map(sentence, groups)), "SNR in dB")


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
        chart.line(edges.repeat(2), np.r_[0, share.repeat(2), 0], _STYLES[sensors], name)
    return chart.draw("The distribution of SNR for the best, the centre and all sensors")


def snr_against_bmi(cohort: Cohort) -> Markup:
    bmi, snr_db = np.array([(each.bmi, each.mean_db) for each in cohort.snr_at_bmi]).T
    chart = Chart(
        Axis.around("BMI in kg/m²", bmi), Axis.around("Mean SNR in dB, at each whole BMI", snr_db)
    )
    chart.dots(bmi, snr_db, "first")
    return chart.draw("Patients' mean SNR at each whole BMI", height_px=220)


def _whisker(spread: SnrSpread) -> rows.Whisker:
    sd_db = spread.sd_db or 0
    return spread.mean_db - sd_db, spread.mean_db, spread.mean_db + sd_db
