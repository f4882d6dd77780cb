"""Any USB stethoscope or sound card, through PortAudio."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.errors import DeviceError, InputError
from device_io.frozen import Frozen
from device_io.origin import Instrument
from device_io.profiles import Profile
from device_io.recording import Samples

try:
    import sounddevice
except OSError as error:
    raise InputError(
        "missing_extra", "PortAudio is not installed; on Debian, install libportaudio2"
    ) from error

_BLOCK_S = 0.05
_BUFFER_S = 0.5
_DEVICE_UNAVAILABLE = -9985

_open_streams: set[sounddevice.InputStream] = set()
_library = threading.Lock()
"""A daemon may start two takes at once, and one must not restart PortAudio under the other."""


class Settings(Frozen):
    input: str | int | None = None
    """Part of the input's name, or its number. Without it, the system's default is used."""


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    wanted = settings_of(profile, Settings).input
    with _library:
        _look_again()
        _open_streams.add(stream := _open(profile, wanted))

    def read() -> Samples:
        try:
            block, overflowed = stream.read(round(_BLOCK_S * stream.samplerate))
        except sounddevice.PortAudioError as error:
            raise DeviceError("unplugged", "the input went away") from error
        if overflowed:
            raise DeviceError("overrun", "the sound card's buffer overflowed")
        return np.asarray(block, np.float64)

    try:
        stream.start()
        name = sounddevice.query_devices(stream.device)["name"]
        yield Stream(read, float(stream.samplerate), (Instrument(product=name),))
    finally:
        stream.close()
        _open_streams.discard(stream)


def probe(_profile: Profile) -> list[Attached]:
    with _library:
        _look_again()
        inputs = [device for device in sounddevice.query_devices() if device["max_input_channels"]]
    return [Attached(str(device["index"]), device["name"]) for device in inputs]


def _open(profile: Profile, wanted: str | int | None) -> sounddevice.InputStream:
    try:
        return sounddevice.InputStream(
            profile.rate_hz,
            device=wanted,
            channels=len(profile.channels),
            dtype="float32",
            latency=_BUFFER_S,
        )
    except (sounddevice.PortAudioError, ValueError) as error:
        raise DeviceError(
            "busy" if _DEVICE_UNAVAILABLE in error.args else "not_found",
            f"the input cannot be opened ({error})",
        ) from error


def _look_again() -> None:
    """PortAudio lists devices only when it starts, so it would never see one plugged back in."""
    if not _open_streams:
        sounddevice._terminate()  # noqa: SLF001 - there is no public way
        sounddevice._initialize()  # noqa: SLF001
