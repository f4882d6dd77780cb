"""What a device is: its driver, its rate, and the name, role and place of each channel."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, JsonValue, model_validator

from device_io.config import parse_value, validate
from device_io.errors import InputError
from device_io.frozen import Frozen
from device_io.limits import MAX_CHANNELS, MAX_DURATION_S, MAX_RATE_HZ, MIN_RATE_HZ
from device_io.origin import ProfileStamp
from device_io.profiles.bench_limits import BenchLimits
from device_io.recording import Channel, Recording, Role, check_names_differ


class Profile(Frozen):
    """One kind of device: its driver, its rate, and each channel's role and position.

    Raises:
        pydantic.ValidationError: It is made directly, and breaks a rule. `load_profile` raises
            `InputError` instead.

    Example:
        >>> [channel.role for channel in qgate.load_profile("ring").channels]
        ['pcg', 'ppg']
    """

    format: Literal[1]
    """The version of the profile file's format."""
    name: str = Field(min_length=1, max_length=64)
    """What records, reports and requests call it."""
    description: str = ""
    """What the device is, for a person."""
    rate_hz: float = Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """The rate asked of the device, and the rate of a file that states none."""
    take_s: float = Field(default=15, ge=1, le=MAX_DURATION_S)
    """The length of a take, unless another is asked for."""
    channels: tuple[Channel, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    """In the order in which the device gives them."""
    driver: str | None = None
    """None for a device that only writes files."""
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """The driver's settings, which the driver checks."""
    bench: BenchLimits | None = None
    """The limits of its bench test, if it has its own."""

    @model_validator(mode="after")
    def _channels_are_usable(self) -> Self:
        check_names_differ(self.channels)
        if all(channel.role != "pcg" for channel in self.channels):
            raise ValueError('channels: at least one must have the role "pcg"')
        return self

    @property
    def stamp(self) -> ProfileStamp:
        content = json.dumps(self.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
        return ProfileStamp(name=self.name, sha256=hashlib.sha256(content.encode()).hexdigest())

    def with_settings(self, changes: Sequence[str]) -> Self:
        """A copy with changes such as "port=COM3". "rate_hz" may be changed in the same way."""
        table = self.model_dump(mode="json")
        for change in changes:
            key, equals, text = (part.strip() for part in change.partition("="))
            if not (key and equals):
                raise InputError("bad_options", f"expected KEY=VALUE; got {change!r}")
            (table if key == "rate_hz" else table["settings"])[key] = parse_value(text)
        return validate(table, type(self), source=f"the device {self.name!r}")

    def apply(self, recording: Recording) -> Recording:
        """Give a recording's columns this device's names, roles and positions."""
        origin = recording.origin.model_copy(update={"profile": self.stamp})
        return replace(recording, channels=self._match(recording.channels), origin=origin)

    def _match(self, found: Sequence[Channel]) -> tuple[Channel, ...]:
        """Match columns to channels, never turning a known ECG or pulse into a heart sound."""
        roles = Counter(channel.role for channel in found)
        if len(found) == len(self.channels) and set(roles) == {"pcg"}:
            in_order = self.channels
        else:
            wanted = Counter(channel.role for channel in self.channels)
            if "pcg" not in roles or any(wanted[role] not in (0, n) for role, n in roles.items()):
                raise InputError(
                    "channel_mismatch",
                    f"the device {self.name!r} has {_count(wanted)} and the recording has "
                    f"{_count(roles)}; choose the device that made it, or pick its channels",
                )
            queues = {role: iter([c for c in self.channels if c.role == role]) for role in roles}
            in_order = tuple(next(queues[channel.role], channel) for channel in found)
        # Columns that already bear this device's names keep them, in whatever order they come.
        by_name = {(channel.name, channel.role): channel for channel in in_order}
        if all((channel.name, channel.role) in by_name for channel in found):
            return tuple(by_name[channel.name, channel.role] for channel in found)
        return in_order


def _count(roles: Counter[Role]) -> str:
    return " and ".join(f"{count} {role.upper()}" for role, count in roles.items()) + " channel(s)"
