"""The configured devices. A request can choose one by name, but cannot supply its settings."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Self

from device_io.drivers import Driver
from device_io.drivers.registry import find_driver, prepare_driver
from device_io.drivers.replay import Player
from device_io.errors import CodedError, InputError
from device_io.profiles import Profile, built_in_profiles, load_profile
from qgate.service.config import DeviceConfig, Simulation

DriverFor = Callable[[float], Driver]
"""Gives the driver for one take of so many seconds. It is called on that take's own thread."""


@dataclass
class Device:
    profile: Profile
    driver_for: DriverFor | None = None
    """None for a device whose samples are uploaded or pushed."""
    simulated: bool = False
    fault: CodedError | None = None
    """What went wrong at the start or in the latest take. A good take clears it."""

    @classmethod
    def configured(cls, config: DeviceConfig) -> Self:
        """Build a device, and check it now and not at its first take.

        A mistake in its profile or settings raises `InputError`. A driver or device that does not
        work is only noted, so that it cannot stop the others, and each take tries it again.
        """
        profile = load_profile(config.profile)
        changes = {
            "name": config.name or profile.name,
            "settings": profile.settings | config.settings,
        }
        profile = profile.model_copy(update=changes)
        if config.simulate:
            return cls(profile, _simulator(profile, config.simulate), simulated=True)
        if profile.driver is None:
            return cls(profile)
        device = cls(profile, lambda _duration_s: find_driver(profile))
        try:
            prepare_driver(profile)
        except CodedError as error:
            if error.code == "bad_config":
                raise
            device.fault = error
        return device

    @contextmanager
    def noting_fault(self) -> Iterator[None]:
        """Keep the error that ends the block as the device's `fault`, or clear it if none does."""
        try:
            yield
        except CodedError as error:
            self.fault = copy(error)  # Without its traceback, which holds the take's samples.
            raise
        self.fault = None

    @property
    def name(self) -> str:
        return self.profile.name


class Devices:
    def __init__(self, devices: Iterable[Device]) -> None:
        self._by_name: dict[str, Device] = {}
        for device in devices:
            if self._by_name.setdefault(device.name, device) is not device:
                raise InputError(
                    "bad_config", f"Two devices are called {device.name!r}. Give one a `name`."
                )
        self._built_in = {name: load_profile(name) for name in built_in_profiles()}

    def __iter__(self) -> Iterator[Device]:
        return iter(self._by_name.values())

    def named(self, name: str) -> Device:
        if name not in self._by_name:
            known = ", ".join(self._by_name) or "none"
            raise InputError(
                "no_device", f"No device is called {name!r}. The configured devices are: {known}."
            )
        return self._by_name[name]

    def profile(self, name: str | None) -> Profile | None:
        """The profile for uploaded or pushed samples: a configured device's, or a built-in one."""
        if name is None:
            return None
        if name in self._built_in and name not in self._by_name:
            return self._built_in[name]
        return self.named(name).profile


def _simulator(profile: Profile, chest: Simulation) -> DriverFor:
    # Imported late, to keep the simulator's libraries out of a daemon that does not use it.
    from device_io.simulator import Heart, Scene, simulate

    def driver_for(duration_s: float) -> Driver:
        scene = Scene(
            profile.channels,
            profile.rate_hz,
            duration_s + 0.01,  # Rounding must not leave the take a frame short.
            Heart(chest.rate_bpm) if chest.heart else None,
            chest.source_mm,
            chest.background,
            chest.noises,
            chest.dead,
        )
        return Player(simulate(scene, secrets.randbits(32)).recording)

    if unknown := set(chest.dead) - {channel.name for channel in profile.channels}:
        raise InputError(
            "bad_config", f"{profile.name!r} has no sensor {min(unknown)!r} to be dead."
        )
    driver_for(1)  # Refuses an unknown noise.
    return driver_for
