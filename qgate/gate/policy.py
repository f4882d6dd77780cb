"""The thresholds that a programme may choose. Those tied to a model are in its manifest."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from device_io.frozen import Frozen, omitted_if_none
from qgate.gate.assessment import Band, WitnessRole

HEART_BAND_HZ = (25, 200)
"""Where S1 and S2 lie. Hum and validity are judged here, whatever band a policy measures."""

Share = Annotated[float, Field(gt=0, le=1)]


class FaultRules(Frozen):
    """When a sensor's samples count as damaged."""

    dropout_s: float = Field(ge=0.01, le=1)
    """A value held this long is a dropout."""
    padding_s: float = Field(ge=0, le=1)
    """Silence up to this long at either end of a recording is padding, not a dropout."""
    lost_share: float = Field(default=0.25, ge=0, le=1)
    """A sensor that loses no more of a take to dropouts may pass on a stretch between them."""
    clipped_share: Share
    """A window with more than this share of its samples at the rails is clipped."""
    hum_share: Share
    """A sensor with more than this share of its 25-200 Hz power in mains lines is swamped."""


class WindowRules(Frozen):
    """Where the SNR is measured."""

    length_s: int = Field(ge=2, le=60)
    """The length of a window."""
    step_s: int = Field(ge=1, le=60)
    """The time from one window's start to the next one's."""
    longest_s: int = Field(ge=2, le=120)
    """How far a window may grow to fit a slow heart."""
    min_cycles: int = Field(ge=3, le=100)
    """Complete sections of each state that a window needs."""

    @model_validator(mode="after")
    def _can_grow(self) -> Self:
        if self.longest_s < self.length_s:
            raise ValueError(f"longest_s must be at least length_s ({self.length_s})")
        return self


class SnrRules(Frozen):
    """How the SNR is measured, and how much is enough."""

    pass_db: float = Field(ge=0, le=60)
    """The least SNR that passes."""
    good_db: float = Field(ge=0, le=60)
    """Above this, a sensor's band is `good`."""
    low_hz: float = Field(ge=25, le=200)
    """The bottom of the band in which the SNR is measured."""
    high_hz: float = Field(le=1000)
    """The top of that band, which is not included in it."""
    murmur_is_signal: bool
    """Count a murmur as heart sound, and take the noise from the pauses' quiet parts."""
    or_heart_band: bool | None = omitted_if_none()
    """Take the SNR over 25-200 Hz where it is higher, as empty bins dilute a wide band's mean."""
    spike_quantile: Share
    """The quantile of a state's absolute samples that its sections' peaks are held against."""
    spike_factor: float = Field(ge=1)
    """A section whose peak is over this many times that quantile is left out as a spike."""
    keep_repeated_spikes: bool | None = omitted_if_none()
    """Drop no section of a state if dropping would leave too few to measure.

    In a very clean recording, the tail of a heart sound stands out as a spike in every pause.
    """
    max_shift_s: float = Field(ge=0, le=0.05)
    """How far a section of S1 or S2 may be moved, to align it with the others."""
    ceiling_db: float = Field(ge=20, le=120)
    """The noise in a bin is taken to be no further than this below the strongest signal bin."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.good_db < self.pass_db:
            raise ValueError(f"good_db must be at least pass_db ({self.pass_db:g})")
        if self.high_hz < self.low_hz + 25:
            raise ValueError(f"high_hz must be at least 25 Hz above low_hz ({self.low_hz:g})")
        return self

    def band(self, snr_db: float | None) -> Band:
        if snr_db is None or snr_db < self.pass_db:
            return "poor"
        return "good" if snr_db > self.good_db else "moderate"


class _BackgroundBand(Frozen):
    pass_db: float = Field(ge=0, le=60)
    """The least `clearance_db`."""
    low_hz: float = Field(ge=50, le=200)
    """The bottom of the band in which the background is measured."""
    high_hz: float = Field(ge=300, le=900)
    """The top of that band."""


class BackgroundRules(_BackgroundBand):
    """How far the heart must stand above other sound, by measured figures and set weights."""

    unsteadiness_weight: float = Field(ge=0, le=10)
    """The share of `unsteadiness_db` that is taken off `margin_db`."""
    low_handicap_db: float = Field(ge=0, le=120)
    """What is always taken off `low_margin_db`."""
    low_unsteadiness_weight: float = Field(ge=0, le=10)
    """The share of `unsteadiness_db` that is also taken off `low_margin_db`."""
    unsteady_db: float = Field(ge=0, le=60)
    """From this `unsteadiness_db` up, the background and not faintness is named first."""
    margin_as_snr_db: float = Field(ge=0, le=60)
    """Up to this, `margin_db` stands in for an SNR that a murmur in both pauses has lowered."""


class LearnedBackgroundRules(_BackgroundBand):
    """How far the heart must stand above other sound, as the model joins its estimate of it."""

    learned: Literal[True]
    """It marks these rules, which need a model that estimates the level of other sound."""
    unsteady_db: float = Field(ge=0, le=60)
    """Noise whose level varies this much is named before faintness, and picks the remedy."""
    margin_as_snr_db: float = Field(ge=0, le=60)
    """Up to this, `margin_db` stands in for an SNR that a murmur in both pauses has lowered."""


class WitnessRules(Frozen):
    """When an ECG or a pulse agrees with the segmentation, and whether it has to."""

    required: tuple[WitnessRole, ...] = ()
    """Any other reference signal is reported, and leaves the verdict alone."""
    min_agreement: float = Field(default=0.8, gt=0.5, le=1)
    """The least `agreement` at which a reference signal agrees."""
    r_to_s1_max_s: float = Field(default=0.2, ge=0.05, le=0.5)
    """How long after an R peak the middle of its S1 may come."""


class TimingRules(Frozen):
    """How clear S1 and S2 must be for their times to be trusted."""

    s1_pass_db: float = Field(ge=0, le=60)
    """The best sensor for S1 must be over this SNR."""
    s2_pass_db: float = Field(ge=0, le=60)
    """The best sensor for S2 must be over this SNR."""
    low_hz: float = Field(ge=10, le=50)
    """The bottom of the band in which the sounds are timed."""
    high_hz: float = Field(ge=75, le=300)
    """The top of that band."""
    noise_from: Share
    """Where the noise is first measured, as a share of each cycle from S1 to S1."""
    noise_to: Share
    """Where that measurement ends, as a share of the same cycle."""

    @model_validator(mode="after")
    def _holds_enough_noise(self) -> Self:
        if round(self.noise_to - self.noise_from, 6) < 0.05:
            raise ValueError(f"noise_to must be 0.05 or more past noise_from ({self.noise_from:g})")
        return self


class Policy(Frozen):
    """A named, versioned set of rules, from `load_policy`. Every record holds its policy in full.

    Raises:
        pydantic.ValidationError: It is made directly, and breaks a rule. `load_policy` raises
            `InputError` instead.

    Example:
        >>> qgate.load_policy("timing").timing.s1_pass_db
        13.0
    """

    format: Literal[1]
    """The version of the policy file's format."""
    name: str = Field(min_length=1, max_length=64)
    """What records and reports call it."""
    version: str = Field(min_length=1, max_length=32)
    """Its version. A released name and version never change."""
    faults: FaultRules
    """When a sensor's samples count as damaged."""
    window: WindowRules
    """Where the SNR is measured."""
    snr: SnrRules
    """How the SNR is measured, and how much is enough."""
    background: BackgroundRules | LearnedBackgroundRules | None = omitted_if_none()
    """How far the heart must stand above other sound. If absent, that is not measured."""
    min_quality_score: float | None = omitted_if_none(ge=0, le=1)
    """The least `quality_score` that passes. If absent, the score decides nothing."""
    witnesses: WitnessRules = WitnessRules()
    """When an ECG or a pulse agrees with the sound, and whether it has to."""
    timing: TimingRules | None = None
    """How clear S1 and S2 must be to be timed. If null, nothing is timed."""

    @field_validator("background", mode="wrap")
    @classmethod
    def _of_one_kind(cls, given: object, otherwise: ValidatorFunctionWrapHandler) -> object:
        """Hold a table to the one kind of rules that it is, so that an error names one key."""
        if not isinstance(given, dict):
            return otherwise(given)
        kind = LearnedBackgroundRules if "learned" in given else BackgroundRules
        return kind.model_validate(given, strict=True)

    @property
    def learned_background(self) -> LearnedBackgroundRules | None:
        """The `background` rules, if they need a model that estimates other sound."""
        return self.background if isinstance(self.background, LearnedBackgroundRules) else None
