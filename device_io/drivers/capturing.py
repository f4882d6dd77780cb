"""One take from a device: every sample in order, or a named fault."""

import queue
import threading
import time
from collections.abc import Callable

import numpy as np

from device_io.drivers.pace import Pace
from device_io.drivers.protocol import Driver, Stream
from device_io.drivers.registry import find_driver
from device_io.errors import DeviceError, InputError
from device_io.limits import MAX_DURATION_S, check_decodable
from device_io.origin import DeviceIdentity, Origin
from device_io.profiles import Profile
from device_io.recording import Recording, Samples

CONNECT_S = 20.0
STALL_S = 1.2
_RELEASE_S = 5.0
_RELEASE_AFTER_FAULT_S = 0.5


def capture(
    profile: Profile,
    duration_s: float | None = None,
    *,
    driver: Driver | None = None,
    on_progress: Callable[[float], None] = lambda _remaining_s: None,
) -> Recording:
    """Record one take, calling `on_progress` with the seconds left. Raises `DeviceError`."""
    duration_s = profile.take_s if duration_s is None else duration_s
    if not 0 < duration_s <= MAX_DURATION_S:
        raise InputError(
            "bad_duration", f"a take lasts up to {MAX_DURATION_S} s, not {duration_s:g}"
        )
    take = _Take(driver or find_driver(profile), profile, duration_s)
    take.start()
    try:
        recording = take.watch(on_progress)
    except BaseException:
        take.stop(_RELEASE_AFTER_FAULT_S)
        raise
    take.stop(_RELEASE_S)
    return recording


class _Take(threading.Thread):
    """The driver has a thread of its own, since a call into a dead device may never return."""

    def __init__(self, driver: Driver, profile: Profile, duration_s: float) -> None:
        super().__init__(name=f"take from {profile.name}", daemon=True)
        self._driver, self._profile, self._duration_s = driver, profile, duration_s
        self._news: queue.SimpleQueue[float | Recording | Exception] = queue.SimpleQueue()
        self._stopping = threading.Event()

    def watch(self, on_progress: Callable[[float], None]) -> Recording:
        patience_s = CONNECT_S
        while True:
            try:
                news = self._news.get(timeout=patience_s)
            except queue.Empty:
                raise DeviceError("stalled", f"nothing came for {patience_s:g} s") from None
            if isinstance(news, Recording):
                return news
            if isinstance(news, DeviceError | InputError):
                raise news
            if isinstance(news, Exception):
                raise DeviceError("driver_error", f"{type(news).__name__}: {news}") from news
            on_progress(news)
            patience_s = STALL_S

    def stop(self, wait_s: float) -> None:
        self._stopping.set()
        self.join(wait_s)

    def run(self) -> None:
        try:
            with self._driver.connect(self._profile) as stream:
                self._news.put(self._record(stream))
        except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
            self._news.put(error)

    def _record(self, stream: Stream) -> Recording:
        profile = self._profile
        reported_hz = stream.reported_rate_hz
        rate_hz = profile.rate_hz if reported_hz is None else reported_hz
        frames = int(self._duration_s * rate_hz + 1e-6)
        check_decodable(frames, len(profile.channels), rate_hz)
        origin = Origin(
            kind=stream.kind,
            lossy=stream.lossy,
            profile=profile.stamp,
            device=DeviceIdentity(
                driver=profile.driver or "none",
                instruments=stream.instruments,
                reported_rate_hz=reported_hz,
            ),
        )
        return Recording(self._fill(stream, frames, rate_hz), rate_hz, profile.channels, origin)

    def _fill(self, stream: Stream, frames: int, rate_hz: float) -> Samples:
        samples = np.empty((frames, len(self._profile.channels)))
        pace = Pace(rate_hz, rate_is_confirmed=stream.reported_rate_hz is not None)
        filled = 0
        self._news.put(self._duration_s)
        while filled < frames:
            if self._stopping.is_set():
                raise DeviceError("stalled", "the take was given up")
            block = stream.read()[: frames - filled]
            if not len(block):
                continue
            if block.shape[1:] != samples.shape[1:]:
                raise DeviceError(
                    "driver_error",
                    f"expected blocks shaped (frames, {samples.shape[1]}); got {block.shape}",
                )
            pace.note(len(block), time.monotonic())
            samples[filled : filled + len(block)] = block
            filled += len(block)
            self._news.put((frames - filled) / rate_hz)
        return samples
