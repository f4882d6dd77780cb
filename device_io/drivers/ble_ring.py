"""A ring with a microphone and a pulse sensor, over Bluetooth Low Energy."""

import asyncio
import sys
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakCharacteristicNotFoundError, BleakError

from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.drivers.wire_formats import RingPackets
from device_io.errors import DeviceError, InputError
from device_io.frozen import Frozen
from device_io.origin import Instrument
from device_io.profiles import Profile
from device_io.recording import Samples

SERVICE = "7d1e0001-5b9c-4f0a-9a53-6c2f8e41b7d0"
SAMPLES = "7d1e0002-5b9c-4f0a-9a53-6c2f8e41b7d0"
RATE = "7d1e0003-5b9c-4f0a-9a53-6c2f8e41b7d0"

_READ_S = 0.05
_SCAN_S = 2
_CONNECT_S = 10
_MODEL, _SERIAL, _FIRMWARE = "2a24", "2a25", "2a26"  # Of the Device Information service.


class RingSettings(Frozen):
    address: str | None = None
    """It must be given, because the nearest ring may be on another patient."""


def prepare(profile: Profile) -> None:
    settings_of(profile, RingSettings)


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    address = settings_of(profile, RingSettings).address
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
        with _not_found_on_error(f"the ring {address}"):
            client = loop.run(_connect(address))
        try:
            with _not_found_on_error(f"the service of the ring {address}"):
                rate_hz = int.from_bytes(loop.run(client.read_gatt_char(RATE)), "little")
                instrument = loop.run(_identify(client))
                loop.run(client.start_notify(SAMPLES, lambda _, data: arrived.append(bytes(data))))
            yield Stream(lambda: loop.run(read()), float(rate_hz), (instrument,), lossy=True)
        finally:
            with suppress(BleakError, OSError):
                loop.run(client.disconnect())


def probe(_profile: Profile) -> list[Attached]:
    # On Windows, PortAudio leaves the caller's thread in a COM mode in which bleak refuses to run.
    with _not_found_on_error("Bluetooth"), ThreadPoolExecutor(1) as new_thread:
        rings = new_thread.submit(asyncio.run, _find_rings()).result()
    return list(
        {ring.address: Attached(ring.address, ring.name or "ring") for ring in rings}.values()
    )


@contextmanager
def _not_found_on_error(what: str) -> Iterator[None]:
    try:
        yield
    except (BleakError, OSError) as error:
        cause = str(error) or type(error).__name__
        raise DeviceError("not_found", f"{what} cannot be reached ({cause})") from error


async def _find_rings() -> list[BLEDevice]:
    return await BleakScanner.discover(_SCAN_S, service_uuids=[SERVICE]) + await _connected_rings()


async def _connected_rings() -> list[BLEDevice]:
    """The rings that BlueZ is already connected to. They do not advertise, so no scan finds them.

    BlueZ keeps a connection after the program that made it is killed. Other systems drop it.
    """
    if sys.platform != "linux":
        return []
    return await (await BleakAdapter.get()).get_connected_devices([SERVICE])


async def _connect(address: str) -> BleakClient:
    ring = next((r for r in await _connected_rings() if r.address == address.upper()), None)
    if ring and await _is_streaming(ring):
        raise DeviceError("busy", f"another take is running on the ring {address}")
    client = BleakClient(ring or address, timeout=_CONNECT_S)
    await client.connect()
    return client


async def _is_streaming(ring: BLEDevice) -> bool:
    """Whether a running program is subscribed to the ring. BlueZ unsubscribes one that exits."""
    from bleak.backends.bluezdbus.manager import get_global_bluez_manager

    bluez = await get_global_bluez_manager()
    services = await bluez.get_services(ring.details["path"], False, {SERVICE})
    return any(each.obj[1].get("Notifying") for each in services.characteristics.values())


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
