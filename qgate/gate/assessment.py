"""What the gate says about one recording."""

from typing import Literal

from device_io.frozen import Frozen

State = Literal["s1", "systole", "s2", "diastole"]
Band = Literal["poor", "moderate", "good"]
Fault = Literal["non_finite", "flat", "dropouts", "clipping", "mains_hum", "not_heart_sound"]
Reason = Literal[
    "no_signal",
    "non_finite",
    "dropouts",
    "clipping",
    "mains_hum",
    "unsegmentable",
    "too_few_cycles",
    "low_snr",
]


class Validity(Frozen):
    """The evidence that one sensor, in one window, carries the segmented heart."""

    presence: float
    """The network's mean probability that this is heart sound."""
    agreement: float
    """The mean probability that this sensor alone gives to the shared segmentation."""
    beat_similarity: float
    """Lower quartile of the correlation between consecutive beats' envelopes."""
    systole_jitter_s: float
    """Mean change, from one beat to the next, in the time from S1 to S2."""
    clockwork: float
    """Of evenly spaced sounds, the share that is high-pitched and repeats to the millisecond."""
    weaker_sound_db: float
    """The SNR of S1 or of S2 alone, whichever is lower."""
    snr_db: float
    score: float
    """The first four parts, joined into the probability that the segmentation is a heart's."""


class Sensor(Frozen):
    """One heart-sound sensor, in its best window."""

    name: str
    snr_db: float | None
    band: Band
    faults: tuple[Fault, ...]
    eligible: bool
    window_s: tuple[float, float] | None
    validity: Validity | None


class Guidance(Frozen):
    """What the operator should do next."""

    message: str
    direction: str | None = None
    """Which way to move the device, in the patient's own left and right."""
    direction_deg: float | None = None
    """The same as an angle: 0 is the patient's left, and 90 is towards the head."""


class Assessment(Frozen):
    """The verdict on one recording, with the figures that decided it."""

    verdict: Literal["pass", "fail"]
    reasons: tuple[Reason, ...]
    selected_sensor: str | None
    snr_db: float | None
    window_s: tuple[float, float] | None
    cycles: int
    """Complete sections of the rarest state in the selected window, or 0 with no selection."""
    quality_score: float
    heart_rate_bpm: float | None
    segments: tuple[tuple[float, float, State], ...]
    sensors: tuple[Sensor, ...]
    guidance: Guidance
