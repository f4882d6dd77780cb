"""Plays a recording in real time, in place of any device."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from device_io.drivers.capturing import capture
from device_io.drivers.protocol import Attached, Stream
from device_io.profiles import Profile
from device_io.recording import Recording, Samples

_BLOCK_S = 0.05


@dataclass(frozen=True)
class Player:
    """A driver whose takes are marked as simulated or replayed, and never as live."""

    recording: Recording

    @contextmanager
    def connect(self, _profile: Profile, /) -> Iterator[Stream]:
        start_s, sent = time.monotonic(), 0

        def read() -> Samples:
            nonlocal sent
            time.sleep(_BLOCK_S)
            first, sent = sent, int((time.monotonic() - start_s) * self.recording.rate_hz)
            return self.recording.samples[first:sent]

        origin = self.recording.origin
        yield Stream(
            read,
            self.recording.rate_hz,
            lossy=origin.lossy,
            kind="simulated" if origin.kind == "simulated" else "replayed",
        )

    def probe(self, _profile: Profile, /) -> list[Attached]:
        return []


def replay(
    recording: Recording,
    profile: Profile,
    duration_s: float | None = None,
    *,
    on_progress: Callable[[float], None] = lambda _remaining_s: None,
) -> Recording:
    """Capture `recording`, or its first `duration_s`, as if it came from the device."""
    recording = profile.apply(recording)
    duration_s = min(duration_s or recording.duration_s, recording.duration_s)
    # A file may lack a channel that the device has, such as its ECG.
    as_saved = profile.model_copy(update={"channels": recording.channels})
    take = capture(as_saved, duration_s, driver=Player(recording), on_progress=on_progress)
    return replace(take, origin=recording.origin.model_copy(update={"kind": take.origin.kind}))
