"""What the gate says about one recording."""

from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import PrivateAttr

from device_io.frozen import Frozen, omitted_if_none
from device_io.recording import Channel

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
    "witness_missing",
    "witness_noisy",
    "sounds_swapped",
    "witness_disagrees",
    "low_timing_snr",
    "background_noise",
    "one_sound",
    "low_quality",
]
NoiseKind = Literal["hum", "unsteady", "steady"]
WitnessRole = Literal["ecg", "ppg"]
WitnessStatus = Literal["agrees", "swapped", "disagrees", "noisy", "missing", "unchecked"]
Segments = tuple[tuple[float, float, State], ...]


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
    """The SNR of S1 and S2 over 25-200 Hz, whatever band the policy measures."""
    score: float
    """The first four parts, joined into the probability that the segmentation is a heart's."""
    backing: float | None = omitted_if_none()
    """The share of the working sensors that carry the same beats, this one included."""
    backed_score: float | None = omitted_if_none()
    """`score`, lowered as far as `backing` is small. Both are absent with an older model."""


class Background(Frozen):
    """How far the heart stands above other sound, in the band of the policy's `background`."""

    margin_db: float
    """The loudest part of a typical beat, over the upper quartile of the quietest pause."""
    low_margin_db: float
    """What the beat adds in its own band of 25-200 Hz, over the same pause."""
    unsteadiness_db: float
    """How much the level of the quietest pause varies from beat to beat."""
    clearance_db: float
    """The other figures joined into one, which decides. More is better."""
    other_sound_db: float | None = omitted_if_none()
    """The network's estimate of how far other sound lies over the heart. Absent if it is unused."""
    pass_db: float | None = omitted_if_none()
    """The least `clearance_db` that passes. Absent where `other_sound_db` is."""


class Sensor(Frozen):
    """One heart-sound sensor, in its best window."""

    name: str
    """The channel's name. Unnamed channels are "1", "2" and so on."""
    snr_db: float | None
    """Its signal-to-noise ratio. Null if none was measured, or it was not of heart sound."""
    band: Band
    """How well it hears, by the policy's `pass_db` and `good_db`."""
    faults: tuple[Fault, ...]
    """What is wrong with its signal. Empty if nothing is."""
    eligible: bool
    """Whether it surely carries a heart and has no fault there, so that it may be selected."""
    window_s: tuple[float, float] | None
    """The start and end of its best window. Null if it has none."""
    validity: Validity | None
    """The evidence that it carries the heart. Null if that was not examined."""
    background: Background | None = omitted_if_none()
    """Absent unless the policy has `background` rules and the sensor was validated."""


class Guidance(Frozen):
    """What the operator should do next."""

    message: str
    """Plain English sentences to show to the operator."""
    direction: str | None = None
    """Which way to move the device, in the patient's own left and right."""
    direction_deg: float | None = None
    """The same as an angle: 0 is the patient's left, and 90 is towards the head."""
    codes: tuple[str, ...] = ()
    """A stable code for each sentence of the message, by which it can be translated or pictured."""


class Witness(Frozen):
    """A reference signal, an ECG or a pulse, against the segmentation in the selected window."""

    role: WitnessRole
    """`ecg`, or `ppg` for a pulse."""
    channel: str | None
    """Null where the policy requires a signal that the recording has no channel for."""
    status: WitnessStatus
    """`unchecked` if it is readable, but no sensor was selected to compare it with."""
    agreement: float | None = None
    """The share of the beats found in either signal on which the two agree."""
    s1_share: float | None = None
    """The share of S1s that follow an R peak, or that start in time before a pulse peak."""
    s2_share: float | None = None
    """Pulse only: the share of S2s that start within the profile's tolerance of a peak."""
    s2_to_peak_s: float | None = None
    """Pulse only: the median time from the start of S2 to the nearest peak."""
    rate_bpm: float | None = None
    """The heart rate by this signal alone. Null if it was not measured."""
    peaks_s: tuple[float, ...] = ()
    """R peaks or pulse peaks, over the whole recording."""
    inverted: bool | None = None
    """Pulse only: whether the wave was taken to be upside down, and was turned over."""


class SensorTiming(Frozen):
    """One sensor's median SNR of each sound. Null for a faulty sensor."""

    name: str
    """The channel's name."""
    s1_snr_db: float | None
    """That of S1, the first heart sound."""
    s2_snr_db: float | None
    """That of S2, the second heart sound."""


class SoundTiming(Frozen):
    """How well the device hears S1, or S2, for timing it."""

    best_sensor: str | None
    """The sensor that hears this sound best. Null if none could be measured."""
    snr_db: float | None
    """That sensor's median SNR of this sound."""
    sensor_share: float
    """The share of all heart-sound sensors that are over the policy's threshold."""


class Interval(Frozen):
    """One cardiac time interval, over the beats in which it could be measured."""

    median_s: float
    """The median over those beats."""
    iqr_s: float
    """The interquartile range."""
    beats: int
    """How many beats it was measured in."""


class TimedBeat(Frozen):
    """One beat's intervals. Those from R are null where the beat has no R peak."""

    s1_s: float
    """The centre of S1, from the start of the recording."""
    r_to_s1_s: float | None
    """From the ECG's R peak to S1."""
    r_to_s2_s: float | None
    """From the ECG's R peak to S2."""
    s1_to_s2_s: float
    """From S1 to S2."""


class Intervals(Frozen):
    """Cardiac time intervals, to the millisecond. Those from R need an ECG that agrees."""

    r_to_s1: Interval | None
    """From the ECG's R peak to S1."""
    r_to_s2: Interval | None
    """From the ECG's R peak to S2."""
    s1_to_s2: Interval
    """From S1 to S2."""
    beats: tuple[TimedBeat, ...]
    """Each beat that was timed, in order."""


class Timing(Frozen):
    """Whether the heart sounds are clear enough to be timed, and their times if they are."""

    s1: SoundTiming
    """How well the first heart sound is heard."""
    s2: SoundTiming
    """How well the second heart sound is heard."""
    sensors: tuple[SensorTiming, ...]
    """One for each heart-sound channel."""
    intervals: Intervals | None = None
    """Null unless the verdict is a pass."""


@dataclass(frozen=True)
class _DeviceChannels:
    """Equal to any other, so that two assessments are compared by their fields alone."""

    channels: tuple[Channel, ...] = field(default=(), compare=False)


class Assessment(Frozen):
    """The verdict on one recording, with the figures that decided it.

    Raises:
        pydantic.ValidationError: It is read from JSON that is no assessment.

    Example:
        >>> assessment = qgate.assess(np.zeros(30_000), 2000)
        >>> assessment.verdict, assessment.reasons
        ('fail', ('no_signal',))
    """

    verdict: Literal["pass", "fail"]
    """Whether the recording is good enough to use. It says nothing about the heart."""
    reasons: tuple[Reason, ...]
    """Why it failed, the root cause first. Empty on a pass."""
    selected_sensor: str | None
    """The name of the best eligible sensor, or null. A fail may have one too."""
    snr_db: float | None
    """The selected sensor's signal-to-noise ratio. Null with no selection."""
    window_s: tuple[float, float] | None
    """The start and end of the window that the SNR was taken in. Null with no selection."""
    cycles: int
    """Complete sections of the rarest state in the selected window, or 0 with no selection."""
    quality_score: float
    """From 0 to 1: how likely the recording is usable."""
    heart_rate_bpm: float | None
    """In the selected window. Null with no selection."""
    segments: Segments
    """`[start_s, end_s, state]` over the whole recording, on a fail too."""
    sensors: tuple[Sensor, ...]
    """One for each heart-sound channel, in the recording's order."""
    guidance: Guidance
    """What the operator should do next."""
    witnesses: tuple[Witness, ...] = ()
    """One for each ECG or pulse channel, and for each that is required and absent."""
    timing: Timing | None = None
    """Null unless the policy has timing rules and a sensor was selected."""
    noise_kind: NoiseKind | None = omitted_if_none()
    """What most sensors heard on a fail, which picks the remedy. Absent under older policies."""
    _device: _DeviceChannels = PrivateAttr(_DeviceChannels())

    @property
    def device_channels(self) -> tuple[Channel, ...]:
        """The channels that `assess(device=...)` gave the samples, so that they can be logged too.

        They are kept by a copy or a pickle, and are no part of the JSON.
        """
        return self._device.channels

    def with_device_channels(self, channels: tuple[Channel, ...]) -> Self:
        copy = self.model_copy()
        copy._device = _DeviceChannels(channels)  # noqa: SLF001 - of this class
        return copy


def best_candidate(assessment: Assessment) -> Sensor | None:
    """The selected sensor, or else the one most like a heart, which gave the reasons."""
    ranked = [
        (sensor.name == assessment.selected_sensor, found.score, found.snr_db, -place)
        for place, sensor in enumerate(assessment.sensors)
        if (found := sensor.validity)
    ]
    return assessment.sensors[-max(ranked)[-1]] if ranked else None
