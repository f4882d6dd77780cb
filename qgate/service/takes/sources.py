"""Where a take's samples come from: a device that we drive, or a stream that is pushed to us."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Protocol

import numpy as np

from device_io.drivers import capture
from device_io.errors import DeviceError, InputError
from device_io.limits import check_decodable
from device_io.profiles import Profile
from device_io.recording import Recording
from qgate.service.config import Limits
from qgate.service.devices import Device
from qgate.service.takes.samples import StreamFormat


class SampleSource(Protocol):
    duration_s: float
    rate_hz: float
    channel_count: int
    profile: Profile | None
    so_far: Recording | None
    """None until the device has started."""

    async def collect(self) -> Recording:
        """Wait for the whole take, or for `stop`. Raises `DeviceError`."""

    def stop(self) -> None:
        """End the take with the samples that have come."""


class DeviceSource:
    def __init__(self, device: Device, duration_s: float) -> None:
        if device.driver_for is None:
            raise InputError(
                "no_driver", f"{device.name!r} has no driver. Upload or push its samples instead."
            )
        self.name = device.name
        self.duration_s = duration_s
        self.rate_hz, self.channel_count = device.profile.rate_hz, len(device.profile.channels)
        self.profile: Profile | None = device.profile
        self.so_far: Recording | None = None
        self._device, self._driver_for = device, device.driver_for
        self._enough = threading.Event()

    async def collect(self) -> Recording:
        # A thread of its own, so that a take never waits for a shared one.
        thread = ThreadPoolExecutor(1, thread_name_prefix="take")
        try:
            return await asyncio.wrap_future(thread.submit(self._capture))
        finally:
            thread.shutdown(wait=False)

    def stop(self) -> None:
        self._enough.set()

    def _capture(self) -> Recording:
        with self._device.noting_fault():
            return capture(
                self._device.profile,
                self.duration_s,
                driver=self._driver_for(self.duration_s),
                on_samples=self._keep,
                enough=self._enough,
            )

    def _keep(self, so_far: Recording) -> None:
        self.so_far = so_far


class PushedSource:
    """Samples that a client pushes. Each piece gives its offset, so none is lost or doubled."""

    def __init__(
        self, form: StreamFormat, profile: Profile | None, duration_s: float, limits: Limits
    ) -> None:
        frames = round(duration_s * form.rate_hz)
        check_decodable(frames, form.channel_count, form.rate_hz)
        self._size_bytes = frames * form.frame_bytes
        if self._size_bytes > limits.upload_bytes:
            raise InputError(
                "too_large",
                f"The stream would be {self._size_bytes:,} bytes, and the limit is "
                f"{limits.upload_bytes:,}. Shorten it, or raise `limits.upload_mb`.",
            )
        self._whole = form.stream(np.empty((frames, form.channel_count)), profile)
        self._form, self._limits = form, limits
        self._received = bytearray()
        self._changed = asyncio.Event()
        self._stopped = False
        self.duration_s = duration_s
        self.rate_hz, self.channel_count = form.rate_hz, form.channel_count
        self.profile = profile
        self.so_far: Recording | None = None

    @property
    def received_bytes(self) -> int:
        return len(self._received)

    @property
    def wants_more(self) -> bool:
        return not self._stopped and self.received_bytes < self._size_bytes

    def push(self, offset: int, piece: bytes) -> None:
        """Add a piece. Bytes that came before must match, and bytes past the end are dropped."""
        if offset > self.received_bytes:
            raise InputError(
                "stream_gap",
                f"{self.received_bytes} bytes have come, so send from that offset, not {offset}.",
            )
        again = self._received[offset : offset + len(piece)]
        if not piece.startswith(again):
            raise InputError(
                "stream_conflict",
                f"Other bytes came for offset {offset}. New samples go at {self.received_bytes}.",
            )
        if not self.wants_more or len(piece) == len(again):
            return
        frame_bytes = self._form.frame_bytes
        first = self.received_bytes // frame_bytes
        self._received += piece[len(again) : self._size_bytes - offset]
        end = self.received_bytes // frame_bytes
        new = bytes(self._received[first * frame_bytes : end * frame_bytes])
        self._whole.samples[first:end] = self._form.decode(new)
        self.so_far = self._recording()
        self._changed.set()

    def finish(self) -> None:
        """End the stream at the sender's request. Raises if it ends within a frame."""
        if self.wants_more:
            self._form.count_frames(self.received_bytes)
            self.stop()

    async def collect(self) -> Recording:
        idle_s, longest_s = self._limits.pause_s, self.duration_s + self._limits.upload_s
        deadline_s = time.monotonic() + longest_s
        try:
            while self.wants_more:
                if time.monotonic() > deadline_s:
                    raise DeviceError("slow_link", f"the stream took over {longest_s:g} s")
                self._changed.clear()
                await asyncio.wait_for(self._changed.wait(), idle_s)
        except TimeoutError:
            raise DeviceError("stalled", f"nothing came for {idle_s:g} s") from None
        finally:
            self._stopped = True
        return self._recording()

    def stop(self) -> None:
        self._stopped = True
        self._changed.set()

    def _recording(self) -> Recording:
        frames = self.received_bytes // self._form.frame_bytes
        return replace(self._whole, samples=self._whole.samples[:frames])
