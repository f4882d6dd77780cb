"""The ring as a bumble peripheral, which bleak reaches through its own BlueZ back end."""

import asyncio
import itertools
import shutil
import struct
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from bumble.gatt import Characteristic, Service
from bumble.link import LocalLink

from device_io.drivers.ble_ring import RATE, SAMPLES, SERVICE
from device_io.drivers.wire_formats import ADPCM_STEPS
from tests.drivers.rigs.bluez import BlueZ, powered_device, private_bus
from tests.drivers.rigs.rig import Rig

ADDRESS = "F0:F1:F2:F3:F4:F5"
FRAMES = 20


def encode(samples, predicted, index):
    """IMA ADPCM. Returns the codes and the state after them."""
    codes = []
    for sample in samples:
        step, error = ADPCM_STEPS[index], int(sample) - predicted
        code, change, error = 8 * (error < 0), step >> 3, abs(error)
        for shift in range(3):
            if error >= step >> shift:
                code |= 4 >> shift
                error -= step >> shift
                change += step >> shift
        predicted = max(-32768, min(32767, predicted + (-change if code & 8 else change)))
        index = max(0, min(88, index + (-1, -1, -1, -1, 2, 4, 6, 8)[code & 7]))
        codes.append(code)
    packed = bytes(low | high << 4 for low, high in zip(codes[::2], codes[1::2], strict=True))
    return packed, predicted, index


class RingRig(Rig):
    device, lossless, rate_hz = "ring", False, 1000
    faults = (
        ("unplug", "unplugged"),
        ("stall", "stalled"),
        ("slow", "slow_link"),
        ("lose", "lost_packets"),
        ("repeat", "repeated_packets"),
        ("oversize", "corrupt_packet"),
    )

    def __init__(self, monkeypatch, name="Ring"):
        if not shutil.which("dbus-daemon"):
            pytest.skip("needs dbus-daemon")
        super().__init__()
        self.settings = [f"address={ADDRESS}"]
        self._cleanup, self._sending = ExitStack(), None
        # Not the test's own folder, whose path is too long for a socket.
        folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        bus = self._cleanup.enter_context(private_bus(folder))
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bus)
        ready, self._off = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run(bus, name, ready)])
        self._thread.start()
        assert ready.wait(30)

    def close(self):
        self._off.set()
        self._thread.join()
        self._cleanup.close()

    async def _run(self, bus, name, ready):
        link = LocalLink()
        ring = await powered_device(link, ADDRESS)
        samples = Characteristic(SAMPLES, Characteristic.Properties.NOTIFY, "READABLE", b"")
        ring.add_service(Service(SERVICE, [samples, readable(RATE, struct.pack("<H", 1000))]))
        ring.add_service(Service("180A", [readable("2A24", b"Ring R1"), readable("2A25", b"0042")]))

        def on_subscription(connection, is_on, _indications):
            if self._sending:
                self._sending.cancel()
            if is_on:
                sending = self._sending = asyncio.create_task(self._send(ring, connection, samples))
                connection.on("disconnection", lambda _reason: sending.cancel())

        samples.on("subscription", on_subscription)
        await ring.start_advertising(
            auto_restart=True, advertising_interval_min=20, advertising_interval_max=20
        )
        self.bluez = BlueZ(ring, name, SERVICE)
        await self.bluez.start(bus, link)
        ready.set()
        await asyncio.to_thread(self._off.wait)
        await self.bluez.stop()

    async def _send(self, ring, connection, characteristic):
        started, state = time.monotonic(), (0, 0)
        for number in itertools.count():
            await asyncio.sleep(self.seconds_until((number + 1) * FRAMES, started))
            counts = self.frames(number * FRAMES, FRAMES)
            header = struct.pack("<HhBI", number, *state, int(counts[-1, 1]) + 2**15)
            codes, *state = encode(counts[:, 0], *state)
            is_first_strike = self.fault_began is None
            fault = self.fault if self.is_struck(number * FRAMES) else None
            if fault == "unplug":
                return await connection.disconnect()
            copies = {"stall": 0, "lose": not is_first_strike, "repeat": 2}.get(fault, 1)
            for _ in range(copies):
                packet = header + codes * (2 if fault == "oversize" else 1)
                await ring.notify_subscribers(characteristic, packet)
        return None


def readable(uuid, value):
    return Characteristic(uuid, Characteristic.Properties.READ, "READABLE", value)
