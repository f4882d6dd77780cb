"""Where samples came from. All of it is copied into the signed record, so it holds no path."""

from typing import Annotated, Literal

from pydantic import Field

from device_io.frozen import Frozen

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
IsoDate = Annotated[str, Field(pattern=r"^\d{4}-\d{2}-\d{2}$")]


class ProfileStamp(Frozen):
    """Which device profile named and placed the channels."""

    name: str
    sha256: Sha256
    """Of the profile's content, so that how its file was saved does not matter."""


class Instrument(Frozen):
    """One piece of hardware, as it describes itself."""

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
