"""A programme's figures, as their JSON gives them.

In a row, a null site, sex or BMI group means all of them, and "unknown" means not recorded.
"""

from typing import Literal

from device_io.frozen import Frozen

Kind = Literal["real", "replayed", "simulated"]
Grouping = Literal["site", "device", "operator", "sex", "bmi_group", "policy", "log"]
Sensors = Literal["best", "centre", "all"]


class Filter(Frozen):
    """Which takes count. Times are as the log writes them; `until` is outside the period."""

    since: str | None = None
    until: str | None = None
    policy: str | None = None


class Source(Frozen):
    """A state folder or a bundle, verified."""

    name: str
    log: str
    log_size: int
    decisions: int
    distrusted: int
    """Decisions left out, because a compromised key signed them."""
    with_covariates: bool


class Rate(Frozen):
    """A pass rate, and its 95% Wilson interval."""

    passed: int
    total: int
    rate: float
    low: float
    high: float


class GroupRate(Rate):
    by: Grouping
    group: str


class VisitRate(Rate):
    """The pass rate of visits. A visit is a patient's tries at one site, and passes if any does."""

    site: str
    sex: str | None
    bmi_group: str | None


class Tries(Frozen):
    site: str
    visits: int
    mean_tries: float
    first_try: int
    second_try: int
    later_try: int
    no_pass: int


class ReasonCount(Frozen):
    reason: str
    takes: int
    share: float
    """The share of failed takes. Each may have several reasons."""


class Bands(Frozen):
    site: str
    no_snr: int
    poor: int
    moderate: int
    good: int


class BestSensor(Frozen):
    device: str
    site: str
    sensor: str
    takes: int


class SensorRate(Rate):
    """The pass rate by the best or the centre sensor, on devices that have a centre sensor."""

    site: str | None
    bmi_group: str | None
    sensors: Sensors


class ThresholdRate(SensorRate):
    threshold_db: int


class SnrBin(Frozen):
    sensors: Sensors
    from_db: int
    to_db: int
    readings: int


class SnrSpread(Frozen):
    """The mean and SD of SNR over patients, each counted by the mean of their takes."""

    by: Grouping
    site: str | None
    group: str
    patients: int
    mean_db: float
    sd_db: float | None


class Welch(Frozen):
    """Welch's test of `group` minus `against`, with its 95% interval and two-sided p."""

    by: Grouping
    site: str | None
    group: str
    against: str
    difference_db: float
    low: float
    high: float
    t: float
    df: float
    p: float


class Correlation(Frozen):
    """Pearson's correlation of a patient's mean SNR with their BMI."""

    site: str | None
    patients: int
    r: float
    low: float
    high: float
    p: float


class SnrAtBmi(Frozen):
    """The mean SNR of the patients whose BMI rounds to `bmi`."""

    bmi: int
    patients: int
    mean_db: float


class Outcomes(Frozen):
    """How examinations ended, at one clinic or, where `group` is null, at all of them."""

    group: str | None
    complete: int
    referred: int
    incomplete: int
    open: int
    mean_tries: float | None
    """Takes for each site that was tried."""


class Week(Rate):
    """The pass rate of takes in a UTC week, at one clinic or, where `group` is null, at all."""

    group: str | None
    monday: str


class Alert(Frozen):
    code: Literal["sensor_faulty", "sensor_fading", "group_fails_more", "duplicate_samples"]
    title: str
    message: str
    device: str | None = None
    sensor: str | None = None
    by: Grouping | None = None
    group: str | None = None
    p: float | None = None


class Cohort(Frozen):
    """The figures of one kind of take. Kinds are never pooled."""

    kind: Kind
    first: str
    last: str
    patients: int
    overall: Rate
    alerts: tuple[Alert, ...]
    pass_rates: tuple[GroupRate, ...]
    visit_rates: tuple[VisitRate, ...]
    tries: tuple[Tries, ...]
    reasons: tuple[ReasonCount, ...]
    bands: tuple[Bands, ...]
    best_sensors: tuple[BestSensor, ...]
    best_against_centre: tuple[SensorRate, ...]
    thresholds: tuple[ThresholdRate, ...]
    snr_histogram: tuple[SnrBin, ...]
    snr_groups: tuple[SnrSpread, ...]
    snr_tests: tuple[Welch, ...]
    snr_at_bmi: tuple[SnrAtBmi, ...]
    bmi_correlations: tuple[Correlation, ...]
    outcomes: tuple[Outcomes, ...]
    weeks: tuple[Week, ...]


class Programme(Frozen):
    format: Literal[1] = 1
    filter: Filter
    sources: tuple[Source, ...]
    cohorts: tuple[Cohort, ...]
    voided: int
    """Takes left out, because they were voided."""
