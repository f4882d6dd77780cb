"""A ring with a microphone and a pulse sensor, over Bluetooth Low Energy."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from bleak import BleakClient, BleakScanner
from bleak.exc import BleakCharacteristicNotFoundError, BleakError

from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.drivers.ring_wire import RATE, SAMPLES, SERVICE, RingPackets
from device_io.errors import DeviceError, InputError
from device_io.frozen import Frozen
from device_io.origin import Instrument
from device_io.profiles import Profile
from device_io.recording import Samples

_READ_S = 0.05
_SCAN_S = 2
_CONNECT_S = 10
_MODEL, _SERIAL, _FIRMWARE = "2a24", "2a25", "2a26"  # Of the Device Information service.


class Settings(Frozen):
    address: str | None = None
    """Never found by scanning: the nearest ring may be on another patient."""


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    address = settings_of(profile, Settings).address
    if address is None:
        raise InputError(
            "bad_config", "name the ring, as in --set address=ADDRESS; `qgate devices` lists them"
        )
    arrived: deque[bytes] = deque()
    packets = RingPackets()

    async def read() -> Samples:
        await asyncio.sleep(_READ_S)
        if not client.is_connected:
            raise DeviceError("unplugged", "the ring disconnected")
        blocks = [packets.decode(arrived.popleft()) for _ in range(len(arrived))]
        return np.vstack([np.empty((0, 2)), *blocks])

    with asyncio.Runner() as loop:
        with _reaching(f"the ring {address}"):
            client = loop.run(_connected(address))
        try:
            with _reaching(f"the service of the ring {address}"):
                rate_hz = int.from_bytes(loop.run(client.read_gatt_char(RATE)), "little")
                instrument = loop.run(_identify(client))
                loop.run(client.start_notify(SAMPLES, lambda _, data: arrived.append(bytes(data))))
            yield Stream(lambda: loop.run(read()), float(rate_hz), (instrument,), lossy=True)
        finally:
            with suppress(BleakError, OSError):
                loop.run(client.disconnect())


def probe(_profile: Profile) -> list[Attached]:
    with _reaching("Bluetooth"):
        rings = asyncio.run(BleakScanner.discover(_SCAN_S, service_uuids=[SERVICE]))
    return [Attached(ring.address, ring.name or "ring") for ring in rings]


@contextmanager
def _reaching(what: str) -> Iterator[None]:
    try:
        yield
    except (BleakError, OSError) as error:
        cause = str(error) or type(error).__name__
        raise DeviceError("not_found", f"{what} cannot be reached ({cause})") from error


async def _connected(address: str) -> BleakClient:
    client = BleakClient(address, timeout=_CONNECT_S)
    await client.connect()
    return client


async def _identify(client: BleakClient) -> Instrument:
    async def text(uuid: str) -> str | None:
        with suppress(BleakCharacteristicNotFoundError):
            return (await client.read_gatt_char(uuid)).decode(errors="replace").strip("\0 ")
        return None

    return Instrument(
        product=await text(_MODEL) or "ring",
        serial=await text(_SERIAL),
        firmware=await text(_FIRMWARE),
    )
