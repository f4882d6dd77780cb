"""Raw samples: interleaved frames with no header."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from device_io.errors import InputError
from device_io.frozen import Frozen
from device_io.limits import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from device_io.origin import Origin
from device_io.profiles import Profile
from device_io.recording import Channel, Recording, Samples

_TYPES = {"s16le": "<i2", "s32le": "<i4", "f32le": "<f4", "f64le": "<f8"}


def _whole(number: object) -> object:
    """Accept a whole float as an integer, because JSON does not tell 6.0 from 6."""
    return int(number) if isinstance(number, float) and number.is_integer() else number


class SampleFormat(Frozen):
    rate_hz: float = Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    channel_count: Annotated[int, Field(ge=1, le=MAX_CHANNELS), BeforeValidator(_whole)]
    encoding: Literal["s16le", "s32le", "f32le", "f64le"] = Field(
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
        if values.dtype.kind == "i":
            return np.asarray(values * 2.0 ** (1 - 8 * values.itemsize))
        return values.astype(np.float64, copy=False)

    def recording(self, samples: Samples, origin: Origin, profile: Profile | None) -> Recording:
        if self.simulated:
            origin = origin.model_copy(update={"kind": "simulated"})
        channels = tuple(Channel(name=str(n + 1)) for n in range(self.channel_count))
        recording = Recording(samples, self.rate_hz, channels, origin)
        return profile.apply(recording) if profile else recording
