"""Where samples came from. All of it is copied into the signed record, so it holds no path."""

from typing import Annotated, Literal, Self

from pydantic import Field

from device_io.frozen import Frozen
from device_io.limits import MAX_CHANNELS
from device_io.text import printable

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
IsoDate = Annotated[str, Field(pattern=r"^\d{4}-\d{2}-\d{2}$")]
Role = Literal["pcg", "ecg", "ppg", "ambient"]
RateSource = Literal["header", "stated", "times", "option", "profile"]

MAX_LEFT_OUT = 64
RATE_SOURCES: dict[RateSource, str] = {
    "header": "the file's header",
    "stated": "a rate stated in the file",
    "times": "the file's times",
    "option": "--rate",
    "profile": "the device profile",
}
ROLE_NAMES: dict[Role, str] = {
    "pcg": "heart sound",
    "ecg": "ECG",
    "ppg": "pulse",
    "ambient": "ambient sound",
}
_NAMES_IN_A_LINE = 8


class ProfileStamp(Frozen):
    """Which device profile named and placed the channels."""

    name: str
    sha256: Sha256
    """Of the profile's content, so that how its file was saved does not matter."""


class Instrument(Frozen):
    """One piece of hardware, as it describes itself. A driver gives these in its `Stream`.

    Args:
        product: Its maker's name for it.
        serial: Its serial number, by which a programme's figures tell devices apart.
        firmware: The version of its firmware.
        calibrated_on: The date of its last calibration, as YYYY-MM-DD.
        calibration_due: The date of its next, in the same form.

    Raises:
        pydantic.ValidationError: A value is not text, or a date has another form.

    Example:
        >>> print(qgate.Instrument(product="Patch", serial="SN-7", firmware="2.1"))
        Patch, serial SN-7
    """

    product: str
    serial: str | None = None
    firmware: str | None = None
    calibrated_on: IsoDate | None = None
    calibration_due: IsoDate | None = None

    def __str__(self) -> str:
        facts = {"serial": self.serial, "calibration due": self.calibration_due}
        return ", ".join([self.product, *(f"{k} {v}" for k, v in facts.items() if v)])


class DeviceIdentity(Frozen):
    """The hardware behind a take."""

    driver: str
    instruments: tuple[Instrument, ...] = ()
    reported_rate_hz: float | None = None
    """The rate read back from the device; null if it cannot say."""


class SignalRead(Frozen):
    """One channel of a recording, as the file held it."""

    name: str = Field(max_length=80)
    role: Role
    unit: str | None = Field(default=None, max_length=80)
    rate_hz: float = Field(gt=0)
    """Its own rate. If that is not the recording's, it was interpolated."""


class LeftOut(Frozen):
    """Something in a file that is not part of the recording."""

    name: str = Field(max_length=80)
    reason: str = Field(max_length=120)

    @classmethod
    def of(cls, name: str, reason: str) -> Self:
        """Shorten a name that came from a file, and make it safe to show."""
        return cls(name=printable(name[:80])[:80], reason=reason)


class FileReading(Frozen):
    """How a file was read, so that a person can see that the right samples were judged."""

    exporter: str | None = Field(default=None, max_length=120)
    """The program whose layout was recognised, such as LabChart."""
    rate_hz: float = Field(gt=0)
    rate_source: RateSource
    frames: int = Field(ge=0)
    signals: tuple[SignalRead, ...] = Field(max_length=MAX_CHANNELS)
    """One for each channel of the recording, in the same order."""
    left_out: tuple[LeftOut, ...] = Field(default=(), max_length=MAX_LEFT_OUT)
    left_out_count: int = Field(default=0, ge=0)
    """More than `left_out` lists, if that list was cut short."""

    def __str__(self) -> str:
        length = f"{self.frames / self.rate_hz:.1f} s at {self.rate_hz:g} Hz"
        parts = [f"{length} from {RATE_SOURCES[self.rate_source]}"]
        for role, role_name in ROLE_NAMES.items():
            if names := [signal.name for signal in self.signals if signal.role == role]:
                parts.append(f"{role_name}: {_some(names, len(names))}")
        if names := [item.name for item in self.left_out]:
            parts.append(f"left out: {_some(names, self.left_out_count)}")
        return "; ".join(parts)


class Origin(Frozen):
    """The source of one recording."""

    kind: Literal["file", "live", "simulated", "replayed", "memory"] = "memory"
    file_sha256: tuple[Sha256, ...] = ()
    """One for each file that was read."""
    format: str | None = None
    lossy: bool = False
    """The samples went through a codec that does not give back what it was given."""
    cut_off: bool = False
    """The file was damaged or unfinished, and was read as far as it is whole."""
    profile: ProfileStamp | None = None
    device: DeviceIdentity | None = None
    reading: FileReading | None = None
    """Null unless the samples came from files. Records of release 1.0.0 lack it."""

    def describe_reading(self) -> str | None:
        """What was read from a file, in one line."""
        if self.reading is None:
            return None
        return f"{' '.join(filter(None, [self.reading.exporter, self.format]))}, {self.reading}"


def _some(names: list[str], count: int) -> str:
    more = count - _NAMES_IN_A_LINE
    return ", ".join(names[:_NAMES_IN_A_LINE]) + (f" and {more} more" if more > 0 else "")
