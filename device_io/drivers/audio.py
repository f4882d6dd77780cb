"""Any USB stethoscope or sound card, through PortAudio.

An input is found by its name. A number, or the system's default, comes to mean another input when
a device is unplugged, so each is bound to what it meant at its first use.
"""

import json
import re
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.errors import DeviceError, InputError
from device_io.frozen import Frozen
from device_io.origin import Instrument
from device_io.profiles import Profile
from device_io.recording import Samples


def _failed_to_start(error: Exception) -> DeviceError:
    return DeviceError(
        "driver_error",
        f"PortAudio failed to start ({error})",
        remedy="start the sound server that it needs, or install a PortAudio that uses ALSA alone",
    )


try:
    import sounddevice
except ImportError:
    raise
except OSError as error:
    raise InputError(
        "missing_extra", "PortAudio is not installed; on Debian, install libportaudio2"
    ) from error
except Exception as error:  # Importing starts PortAudio, and its error class is then out of reach.
    raise _failed_to_start(error) from error

_BLOCK_S = 0.05
_BUFFER_S = 0.5
_DEVICE_UNAVAILABLE = -9985
_ALSA = Path("/proc/asound")
_NAME_IT = "name the input that you want with input=NAME; `qgate devices` lists them"

_PLUG_ORDER = re.compile(r" \((?:plug)?hw:\d+,\d+\)|(?<=\()\d+- ")
"""The part of a name that ALSA or Windows changes when the device is plugged in again."""
_CARD_NUMBER = re.compile(r"\(?(?:plug)?hw:[\d,]*\)?")
_ALIAS = re.compile(
    r"(sys)?default( source)?|pulse|pipewire|dsnoop|jack|microsoft sound ?mapper.*|primary sound.*",
    re.IGNORECASE,
)
"""Inputs that only pass on whichever real input the system prefers."""

_open_streams: set[sounddevice.InputStream] = set()
_portaudio = threading.Lock()
"""Held while PortAudio is restarted or a stream is opened: a daemon may start two takes at once."""
_bindings: dict[str, list[str]] = {}
"""Used in place of the file of bindings when that cannot be written."""


class AudioSettings(Frozen):
    input: str | int | None = None
    """Part of the input's name, or its number. Without it, the system's default is used."""


class _Input(NamedTuple):
    number: int
    name: str
    host_api: str

    @property
    def identity(self) -> str:
        return _PLUG_ORDER.sub("", self.name)

    @property
    def is_alias(self) -> bool:
        return bool(_ALIAS.fullmatch(self.name))


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    wanted = settings_of(profile, AudioSettings).input
    with _portaudio:
        chosen = _find(wanted)
        _open_streams.add(stream := _open(profile, chosen))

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
        yield Stream(read, float(stream.samplerate), (Instrument(product=chosen.name),))
    finally:
        stream.close()
        _open_streams.discard(stream)


def probe(_profile: Profile) -> list[Attached]:
    with _portaudio:
        inputs = _list_inputs()
    identities = dict.fromkeys(each.identity for each in inputs)
    return [
        Attached(name, ", ".join({e.host_api: 0 for e in inputs if e.identity == name}))
        for name in identities
    ]


def prepare(profile: Profile) -> None:
    """Find the input now, so that a daemon binds to what is plugged in when it starts."""
    wanted = settings_of(profile, AudioSettings).input
    with _portaudio:
        _find(wanted)


def _find(wanted: str | int | None) -> _Input:
    """Choose an input. PortAudio omits one that another program holds, as if it were unplugged."""
    inputs = _list_inputs()
    try:
        return _choose(wanted, inputs)
    except DeviceError as error:
        held = [each for each in _held_inputs() if each.name not in {e.name for e in inputs}]
        # The message names the input that a number or the default was bound to.
        meant = [each for each in held if repr(each.identity) in error.message]
        if busy := meant[0] if meant else isinstance(wanted, str) and _named(wanted, held):
            raise DeviceError("busy", f"another program holds the input {busy.name!r}") from error
        raise


def _held_inputs() -> Iterator[_Input]:
    """The inputs that ALSA shows as open, under the names that PortAudio would give them."""
    for folder in sorted(_ALSA.glob("card*/pcm*c")):
        with suppress(OSError, KeyError):
            if all(path.read_text().strip() != "closed" for path in folder.glob("sub*/status")):
                pcm = dict(re.findall(r"(\w+): (.*)", (folder / "info").read_text()))
                cards = dict(
                    re.findall(r"(\d+) \[.*?\]: .*? - (.*)", (_ALSA / "cards").read_text())
                )
                place = f"(hw:{pcm['card']},{pcm['device']})"
                # PortAudio leaves out what the device's name repeats of the card's.
                card = cards[pcm["card"]]
                name = " ".join(dropwhile(card.split().__contains__, pcm["name"].split())) or "-"
                yield _Input(-1, f"{card}: {name} {place}", "ALSA")


def _list_inputs() -> list[_Input]:
    """Restart PortAudio unless a take is running: it looks for devices only when it starts."""
    if not _open_streams:
        try:
            while sounddevice._initialized:  # noqa: SLF001 - there is no public way
                sounddevice._terminate()  # noqa: SLF001
            sounddevice._initialize()  # noqa: SLF001
        except sounddevice.PortAudioError as error:
            raise _failed_to_start(error) from error
    host_apis = sounddevice.query_hostapis()
    return [
        _Input(number, device["name"], host_apis[device["hostapi"]]["name"])
        for number, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"]
    ]


def _choose(wanted: str | int | None, inputs: Sequence[_Input]) -> _Input:
    if wanted is None or not str(wanted).strip():
        number = sounddevice.default.device[0]
        return _bound("the default input", _numbered(number, inputs), inputs, follow=False)
    if isinstance(wanted, int):
        return _bound(f"input {wanted}", _numbered(wanted, inputs), inputs, follow=True)
    found = _named(wanted, inputs)
    if _CARD_NUMBER.fullmatch(wanted) or (found and found.is_alias):
        return _bound(f"input {wanted}", found, inputs, follow=True)
    if found is None:
        raise DeviceError("not_found", f"no input is called {wanted!r}")
    return found


def _numbered(number: int, inputs: Sequence[_Input]) -> _Input | None:
    return next((each for each in inputs if each.number == number), None)


def _named(wanted: str, inputs: Sequence[_Input]) -> _Input | None:
    """The input whose name is `wanted`, or else whose name and host API hold its words in order.

    Windows lists each device once for each host API. That is one device, and the first is used.
    """
    identity = _PLUG_ORDER.sub("", wanted).casefold()
    words = ".*".join(map(re.escape, identity.split()))
    matches = (
        [e for e in inputs if wanted.casefold() == e.name.casefold()]
        or [e for e in inputs if identity == e.identity.casefold()]
        or [e for e in inputs if re.search(words, f"{e.identity}, {e.host_api}".casefold())]
        or [e for e in inputs if re.search(words, f"{e.name}, {e.host_api}".casefold())]
    )
    if max(Counter(each.host_api for each in matches).values(), default=0) > 1:
        names = ", ".join({repr(each.name): 0 for each in matches})
        raise DeviceError(
            "not_found", f"{wanted!r} fits several inputs: {names}", remedy="give one's whole name"
        )
    return matches[0] if matches else None


def _bound(choice: str, found: _Input | None, inputs: Sequence[_Input], *, follow: bool) -> _Input:
    """Return `found` only if it is what `choice` meant at its first use.

    With `follow`, a device that now has another number is used under that number. An alias hides
    which input it passes on, so it is bound to all the real inputs that were there.
    """
    meaning = [found.identity] if found else []
    if found and found.is_alias:
        meaning += sorted({each.identity for each in inputs if not each.is_alias})
    first_meaning = _remember(choice, meaning)
    if found and meaning == first_meaning:
        return found
    if not first_meaning:
        raise DeviceError("not_found", f"{choice} does not exist")
    same = [each for each in inputs if [each.identity] == first_meaning and not each.is_alias]
    if follow and same and (moved := _named(same[0].identity, same)):
        return moved
    was, now = (", ".join(map(repr, names)) or "nothing" for names in (first_meaning, meaning))
    raise DeviceError(
        "not_found",
        f"{choice} has changed from {was} to {now}",
        remedy=f"plug the device back in, or {_NAME_IT}",
    )


def _remember(choice: str, meaning: list[str]) -> list[str]:
    """What `choice` meant at its first use by this user. It is saved if this is its first use."""
    file = platformdirs.user_state_path("qgate", appauthor=False) / "audio-inputs.json"
    saved = dict(_bindings)
    with suppress(OSError, ValueError, TypeError):
        saved.update(json.loads(file.read_bytes()))
    if choice in saved or not meaning:
        return saved.get(choice, [])
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        file.write_text(json.dumps({**saved, choice: meaning}, indent=1))
    except OSError:
        _bindings[choice] = meaning
    return meaning


def _open(profile: Profile, chosen: _Input) -> sounddevice.InputStream:
    try:
        return sounddevice.InputStream(
            profile.rate_hz,
            device=chosen.number,
            channels=len(profile.channels),
            dtype="float32",
            latency=_BUFFER_S,
        )
    except (sounddevice.PortAudioError, ValueError) as error:
        raise DeviceError(
            "busy" if _DEVICE_UNAVAILABLE in error.args else "not_found",
            f"the input {chosen.name!r} cannot be opened ({error})",
        ) from error
