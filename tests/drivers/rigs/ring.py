"""The ring as a bumble peripheral, and a bleak backend that reaches it over a virtual link."""

import asyncio
import itertools
import struct
import time
from functools import partial

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDeviceNotFoundError
from bleak.uuids import normalize_uuid_str
from bumble.controller import Controller
from bumble.device import Device, Peer
from bumble.gatt import Characteristic, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from device_io.drivers import adpcm, ble_ring
from device_io.drivers.ring_wire import RATE, SAMPLES, SERVICE
from tests.drivers.rigs.rig import Rig

ADDRESS = "F0:F1:F2:F3:F4:F5"
FRAMES = 20


def encode(samples, predicted, index):
    """IMA ADPCM. Returns the codes and the state after them."""
    codes = []
    for sample in samples:
        step, error = adpcm.STEPS[index], int(sample) - predicted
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

    def __init__(self, monkeypatch):
        super().__init__()
        self.settings = [f"address={ADDRESS}"]
        monkeypatch.setattr(
            ble_ring, "BleakClient", partial(BleakClient, backend=Central, rig=self)
        )

    async def switch_on(self, link):
        ring = await powered_device(link, ADDRESS)
        samples = Characteristic(SAMPLES, Characteristic.Properties.NOTIFY, "READABLE", b"")
        ring.add_service(Service(SERVICE, [samples, readable(RATE, struct.pack("<H", 1000))]))
        ring.add_service(Service("180A", [readable("2A24", b"Ring R1"), readable("2A25", b"0042")]))

        def on_subscription(connection, *_):
            self._sending = asyncio.create_task(self._send(ring, connection, samples))

        samples.on("subscription", on_subscription)
        await ring.start_advertising(advertising_interval_min=20, advertising_interval_max=20)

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


async def powered_device(link, address):
    controller = Controller(address, link=link, public_address=address)
    device = Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))
    await device.power_on()
    return device


class Central(BaseBleakClient):
    mtu_size = 23
    is_connected = False

    def __init__(self, address, *, rig, **options):
        super().__init__(address, **options)
        self.rig = rig

    async def connect(self, pair, **options):
        if self.address != ADDRESS:
            raise BleakDeviceNotFoundError(self.address, "not found")
        link = LocalLink()
        await self.rig.switch_on(link)
        phone = await powered_device(link, "F5:F4:F3:F2:F1:F0")
        self.connection = await phone.connect(Address(ADDRESS))
        self.is_connected = True
        self.connection.on("disconnection", lambda *_: setattr(self, "is_connected", False))
        self.services = BleakGATTServiceCollection()
        for found in await Peer(self.connection).discover_services():
            service = BleakGATTService(found, found.handle, bleak_uuid(found))
            self.services.add_service(service)
            for each in await found.discover_characteristics():
                self.services.add_characteristic(
                    BleakGATTCharacteristic(each, each.handle, bleak_uuid(each), [], int, service)
                )

    async def disconnect(self):
        if self.is_connected:
            await self.connection.disconnect()

    async def read_gatt_char(self, characteristic, **options):
        return bytearray(await characteristic.obj.read_value())

    async def start_notify(self, characteristic, callback, **options):
        await characteristic.obj.subscribe(lambda value: callback(bytearray(value)))

    pair = unpair = stop_notify = None
    read_gatt_descriptor = write_gatt_char = write_gatt_descriptor = None


def bleak_uuid(attribute):
    return normalize_uuid_str(attribute.uuid.to_hex_str("-"))
