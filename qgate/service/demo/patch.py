"""A simulated patch that can be moved, disturbed and unplugged, even in the middle of a take."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from device_io.drivers.protocol import Attached, Stream
from device_io.drivers.replay import Player
from device_io.errors import DeviceError
from device_io.frozen import Frozen
from device_io.profiles import Profile, load_profile
from device_io.recording import Samples
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.scene import heart_gain
from qgate.service.devices import Device

Noise = Literal["speech", "rubbing", "hum"]

PROFILE = "patch-6"
REACH_MM = 100
BACKGROUND = 0.09
"""The noise level: the patch fails at its starting place, but still gets a direction."""
_LEVELS: dict[Noise, float] = {"speech": 2, "rubbing": 1, "hum": 2}

_Offset = Annotated[float, Field(ge=-REACH_MM, le=REACH_MM)]


class Handling(Frozen):
    offset_mm: tuple[_Offset, _Offset] = (-64, -64)
    """From where the heart is loudest: towards the patient's left, and towards the head."""
    noises: frozenset[Noise] = frozenset()
    unplugged: bool = False


@dataclass
class Patch:
    heart: Heart
    handling: Handling

    @property
    def device(self) -> Device:
        return Device(load_profile(PROFILE), lambda take_s: _Driver(self, take_s), simulated=True)


@dataclass(frozen=True)
class _Driver:
    """Simulates each sound up front, then mixes each block by the patch's current handling."""

    patch: Patch
    duration_s: float

    @contextmanager
    def connect(self, profile: Profile, /) -> Iterator[Stream]:
        seed, sent = secrets.randbits(32), 0
        # Rounding must not leave the take a frame short.
        silence = Scene(
            profile.channels, profile.rate_hz, self.duration_s + 0.01, None, background=0
        )
        room = simulate(replace(silence, background=BACKGROUND), seed).recording
        # Always the same heart, so that a place which passes once passes again.
        alone = replace(silence, channels=Scene.channels, heart=self.patch.heart)
        heart = simulate(alone).recording.samples
        noises = {
            name: simulate(replace(silence, noises={name: level}), seed).recording.samples
            for name, level in _LEVELS.items()
        }

        def read() -> Samples:
            nonlocal sent
            block, handling = stream.read(), self.patch.handling
            if handling.unplugged:
                raise DeviceError("unplugged", "the simulated patch is unplugged")
            now, sent = slice(sent, sent + len(block)), sent + len(block)
            source_mm = np.negative(handling.offset_mm)
            gains = [heart_gain(each.position_mm or (0, 0), source_mm) for each in profile.channels]
            return sum((noises[name][now] for name in handling.noises), block + heart[now] * gains)

        with Player(room).connect(profile) as stream:
            yield replace(stream, read=read)

    def probe(self, _profile: Profile, /) -> list[Attached]:
        return []
