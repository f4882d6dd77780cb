"""What a driver must provide: a module or object with `connect` and `probe`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal, Protocol

from device_io.config import ShapeT, validate
from device_io.origin import Instrument
from device_io.profiles import Profile
from device_io.recording import Samples


@dataclass(frozen=True)
class Stream:
    """A device that is running, as a driver's `connect` yields it.

    Example:
        >>> stream = qgate.Stream(read=lambda: np.zeros((400, 1)), reported_rate_hz=4000)
        >>> stream.read().shape
        (400, 1)
    """

    read: Callable[[], Samples]
    """Wait about a tenth of a second at most, and return the frames that have come, if any, in
    the profile's channel order. Raise `DeviceError` rather than step over a lost sample."""
    reported_rate_hz: float | None = None
    """The rate that the device reports. If None, the profile's rate is checked by the clock."""
    instruments: tuple[Instrument, ...] = ()
    """The hardware, as it describes itself. It is signed in the record."""
    lossy: bool = False
    """The samples went through a codec that does not give back what it was given."""
    kind: Literal["live", "simulated", "replayed"] = "live"
    """Only live takes count as real."""
    backlog: Callable[[], int] | None = None
    """Return how many frames wait in the device's buffer. Those are late, and not lost."""


@dataclass(frozen=True)
class Attached:
    """A device that a driver's `probe` found.

    Example:
        >>> qgate.Attached(address="COM3", description="USB serial adapter").address
        'COM3'
    """

    address: str
    """What to put in the profile's settings to use it."""
    description: str
    """What it is, for a person."""


class Driver(Protocol):
    """A driver may also have `prepare(profile)`, which a daemon calls to find mistakes early."""

    def connect(self, profile: Profile, /) -> AbstractContextManager[Stream]:
        """Start the device, and release it however the block ends."""

    def probe(self, profile: Profile, /) -> list[Attached]:
        """List what is attached, without starting it."""


def settings_of(profile: Profile, shape: type[ShapeT]) -> ShapeT:
    """Check a profile's `[settings]`, for a driver.

    Args:
        profile: The device's profile.
        shape: The driver's own pydantic model of its settings.

    Raises:
        InputError: The settings do not fit the model.

    Example:
        >>> class Link(pydantic.BaseModel):
        ...     retries: int = 3
        >>> qgate.settings_of(qgate.load_profile("ring"), Link)
        Link(retries=3)
    """
    return validate(profile.settings, shape, source=f"settings of the device {profile.name!r}")
