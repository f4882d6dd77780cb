"""What one column of a recording carries."""

from pydantic import Field

from device_io.frozen import Frozen
from device_io.origin import Role


class Channel(Frozen):
    """One column of a recording.

    Args:
        name: From 1 to 80 characters.
        role: What it carries. The default is heart sound.
        position_mm: Where its sensor sits. Guidance needs positions to give a direction.
        tolerance_s: For a pulse only, and up to 0.2.

    Raises:
        pydantic.ValidationError: The role is unknown, or a value is out of its range.

    Example:
        >>> qgate.Channel(name="apex", position_mm=(15, -10)).role
        'pcg'
    """

    name: str = Field(min_length=1, max_length=80)
    """Its name, which no other channel of the recording has."""
    role: Role = "pcg"
    """`pcg` is heart sound, `ecg` an ECG, `ppg` a pulse, and `ambient` the room's sound."""
    position_mm: tuple[float, float] | None = None
    """From the device's centre: x towards the patient's left, y towards the head."""
    tolerance_s: float | None = Field(default=None, gt=0, le=0.2)
    """For a pulse: how far from its peak S2 may start, if not the usual 20 ms."""
