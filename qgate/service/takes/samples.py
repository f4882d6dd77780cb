"""Raw samples: interleaved frames with no header."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from device_io.errors import InputError
from device_io.frozen import Frozen
from device_io.limits import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from device_io.origin import DeviceIdentity, Instrument, Origin
from device_io.profiles import Profile
from device_io.recording import Channel, Recording, Samples
from qgate.evidence.formats.entry import Label

_TYPES = {"s16le": "<i2", "s24le": "V3", "s32le": "<i4", "f32le": "<f4", "f64le": "<f8"}


def _whole(number: object) -> object:
    """Accept a whole float as an integer, because JSON does not tell 6.0 from 6."""
    return int(number) if isinstance(number, float) and number.is_integer() else number


class SampleFormat(Frozen):
    rate_hz: float = Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="Frames a second.")
    channel_count: Annotated[int, Field(ge=1, le=MAX_CHANNELS), BeforeValidator(_whole)] = Field(
        description="How many samples make one frame."
    )
    encoding: Literal["s16le", "s24le", "s32le", "f32le", "f64le"] = Field(
        description="Little-endian integers, which are scaled to ±1, or floats."
    )
    simulated: bool = Field(False, description="Mark the record as simulated.")

    @property
    def frame_bytes(self) -> int:
        return self.channel_count * np.dtype(_TYPES[self.encoding]).itemsize

    def count_frames(self, size_bytes: int) -> int:
        frames, rest = divmod(size_bytes, self.frame_bytes)
        if rest:
            raise InputError(
                "partial_frame",
                f"{size_bytes} bytes are not whole frames of {self.frame_bytes}. "
                "Check `channel_count` and `encoding`, and that everything was sent.",
            )
        return frames

    def check(self, size_bytes: int, profile: Profile | None) -> None:
        """Check, without decoding, that this many bytes in this format make a valid recording."""
        shape = self.count_frames(size_bytes), self.channel_count
        self.recording(np.broadcast_to(0.0, shape), Origin(), profile)

    @np.errstate(all="ignore")  # A signalling NaN is for the gate to judge.
    def decode(self, data: bytes | memoryview) -> Samples:
        shape = self.count_frames(len(data)), self.channel_count
        values = np.frombuffer(data, _TYPES[self.encoding]).reshape(shape)
        if self.encoding == "s24le":  # Numpy has no such type, so make it the top of an int32.
            wide = np.zeros((*shape, 4), np.uint8)
            wide[..., 1:] = np.frombuffer(data, np.uint8).reshape(*shape, 3)
            values = wide.view("<i4").reshape(shape)
        if values.dtype.kind == "i":
            return np.asarray(values * 2.0 ** (1 - 8 * values.itemsize))
        return values.astype(np.float64, copy=False)

    def recording(self, samples: Samples, origin: Origin, profile: Profile | None) -> Recording:
        if self.simulated:
            origin = origin.model_copy(update={"kind": "simulated"})
        channels = tuple(Channel(name=str(n + 1)) for n in range(self.channel_count))
        recording = Recording(samples, self.rate_hz, channels, origin)
        return profile.apply(recording) if profile else recording


_Millimetres = Annotated[float, Field(ge=-1000, le=1000, strict=True)]
_Position = Annotated[tuple[_Millimetres, _Millimetres], Field(strict=False)]


class Sender(Frozen):
    """The hardware behind a pushed stream, in its own words."""

    product: Label = Field(description="Its name, or that of a browser's input.")
    serial: Label | None = None
    """Its serial number."""
    firmware: Label | None = None
    """The version of its firmware."""


class SenderProcessing(Frozen):
    """What the sender's audio system did to the sound. Null where it would not say."""

    echo_cancellation: StrictBool | None = None
    """Whether echo cancellation was on."""
    noise_suppression: StrictBool | None = None
    """Whether noise suppression was on."""
    auto_gain_control: StrictBool | None = None
    """Whether automatic gain control was on."""


class StreamFormat(SampleFormat):
    instrument: Sender | None = None
    """The hardware that records. It is signed in the record."""
    processing: SenderProcessing | None = None
    """What was done to the sound before it was sent. It is signed in the record."""
    positions_mm: list[_Position | None] | None = Field(
        None,
        max_length=MAX_CHANNELS,
        description="Each channel's place from the device's centre: x towards the patient's "
        "left, and y towards the head. A null keeps the profile's place, if it has one.",
    )

    def stream(self, samples: Samples, profile: Profile | None) -> Recording:
        instruments = (Instrument(**self.instrument.model_dump()),) if self.instrument else ()
        origin = Origin(
            kind="live", device=DeviceIdentity(driver="pushed", instruments=instruments)
        )
        recording = self.recording(samples, origin, profile)
        if self.positions_mm is None:
            return recording
        if len(self.positions_mm) != self.channel_count:
            raise InputError(
                "channel_mismatch",
                f"There are {self.channel_count} channels and {len(self.positions_mm)} "
                "`positions_mm`. Give one for each, or null for a channel that has none.",
            )
        channels = (
            channel.model_copy(update={"position_mm": at or channel.position_mm})
            for channel, at in zip(recording.channels, self.positions_mm, strict=True)
        )
        return replace(recording, channels=tuple(channels))
