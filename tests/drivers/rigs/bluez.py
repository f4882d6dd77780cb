"""A stand-in for BlueZ on a private D-Bus, which reaches a bumble peripheral over a virtual link.

It keeps two habits of the real one: a connection outlives the program that made it, and a
subscription does not.
"""

import asyncio
import subprocess
from contextlib import contextmanager, suppress

from bleak.uuids import normalize_uuid_str
from bumble.controller import Controller
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.transport.common import AsyncPipeSink
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

BUS_CONFIG = """
<busconfig>
  <listen>unix:path={socket}</listen>
  <policy context="default">
    <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>
"""
ADAPTER = "/org/bluez/hci0"
OBJECTS = "org.freedesktop.DBus.ObjectManager"
SIGNATURES = {bool: "b", str: "s", list: "as", bytes: "ay", int: "n"}


@contextmanager
def private_bus(folder):
    """Runs a D-Bus daemon, and yields its address."""
    (folder / "bus.conf").write_text(BUS_CONFIG.format(socket=folder / "bus"))
    command = ["dbus-daemon", "--nofork", "--print-address", f"--config-file={folder}/bus.conf"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as daemon:
        try:
            yield daemon.stdout.readline().strip()
        finally:
            daemon.kill()


async def powered_device(link, address):
    controller = Controller(address, link=link, public_address=address)
    device = Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))
    await device.power_on()
    return device


def variants(properties):
    def signature(name, value):
        return "o" if name in ("Adapter", "Device", "Service") else SIGNATURES[type(value)]

    return {name: Variant(signature(name, value), value) for name, value in properties.items()}


def uuid_of(attribute):
    return normalize_uuid_str(attribute.uuid.to_hex_str("-"))


class BlueZ:
    """One adapter, with one peripheral in range."""

    def __init__(self, peripheral, name, service_uuid):
        self.peripheral, self.connection = peripheral, None
        address = peripheral.public_address.to_string(False)
        self._path = f"{ADAPTER}/dev_{address.replace(':', '_')}"
        self._objects = {
            ADAPTER: ("org.bluez.Adapter1", {"Powered": True, "Roles": ["central"]}),
            self._path: (
                "org.bluez.Device1",
                {"Address": address, "Alias": name, "Name": name, "Adapter": ADAPTER}
                | {"UUIDs": [service_uuid], "Connected": False, "ServicesResolved": False},
            ),
        }
        self._characteristics, self._subscriptions, self._tasks = {}, {}, set()
        self._is_stopped = False

    async def start(self, bus_address, link):
        self._central = await powered_device(link, "F5:F4:F3:F2:F1:F0")
        self._bus = await MessageBus(bus_address).connect()
        self._bus.add_message_handler(self._on_message)
        await self._bus.request_name("org.bluez")
        await self._bus.call(
            Message(
                "org.freedesktop.DBus",
                "/org/freedesktop/DBus",
                member="AddMatch",
                signature="s",
                body=["member='NameOwnerChanged'"],
            )
        )

    async def stop(self):
        """Nothing may write to the bus once it is closed."""
        self._bus.remove_message_handler(self._on_message)
        self._is_stopped = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._bus.disconnect()
        with suppress(OSError, EOFError):
            await self._bus.wait_for_disconnect()

    def _on_message(self, message):
        if message.member == "NameOwnerChanged" and message.body[0] in self._subscriptions:
            self._spawn(self._unsubscribe(self._subscriptions.pop(message.body[0])))
        if message.message_type == MessageType.METHOD_CALL:
            self._spawn(self._answer(message))
            return True
        return None

    def _spawn(self, work):
        self._tasks.add(asyncio.create_task(work))

    async def _answer(self, call):
        signature, body = "", []
        match call.member:
            case "GetManagedObjects":
                found = {path: {kind: variants(of)} for path, (kind, of) in self._objects.items()}
                signature, body = "a{oa{sa{sv}}}", [found]
            case "StartDiscovery":
                self._spawn(self._scan())
            case "Connect":
                await self._connect()
            case "Disconnect" if self.connection:
                await self.connection.disconnect()
            case "ReadValue":
                signature, body = "ay", [await self._characteristics[call.path].read_value()]
            case "StartNotify":
                self._subscriptions[call.sender] = call.path
                self._change(call.path, Notifying=True)
                await self._characteristics[call.path].subscribe(
                    lambda value: self._change(call.path, Value=bytes(value))
                )
        await self._bus.send(Message.new_method_return(call, signature, body))

    async def _scan(self):
        for _ in range(10):
            await asyncio.sleep(0.02)
            if self.peripheral.is_advertising:
                self._change(self._path, RSSI=-50)

    async def _connect(self):
        self.connection = await self._central.connect(self.peripheral.random_address)
        self.connection.on("disconnection", self._on_disconnection)
        self._change(self._path, Connected=True)
        for service in await Peer(self.connection).discover_services():
            owner = f"{self._path}/service{service.handle:04x}"
            self._add(owner, "GattService1", UUID=uuid_of(service), Device=self._path)
            for each in await service.discover_characteristics():
                path = f"{owner}/char{each.handle:04x}"
                self._characteristics[path] = each
                self._add(path, "GattCharacteristic1", UUID=uuid_of(each), Service=owner, Flags=[])
        self._change(self._path, ServicesResolved=True)

    def _on_disconnection(self, _reason):
        self.connection = None
        while self._subscriptions:
            self._change(self._subscriptions.popitem()[1], Notifying=False)
        self._change(self._path, ServicesResolved=False, Connected=False)

    async def _unsubscribe(self, path):
        await self._characteristics[path].unsubscribe()
        self._change(path, Notifying=False)

    def _add(self, path, kind, **properties):
        self._objects[path] = (f"org.bluez.{kind}", properties)
        body = [path, {f"org.bluez.{kind}": variants(properties)}]
        self._bus.send(Message.new_signal("/", OBJECTS, "InterfacesAdded", "oa{sa{sv}}", body))

    def _change(self, path, **changes):
        kind, properties = self._objects[path]
        properties.update(changes)
        signal = ("org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as")
        if not self._is_stopped:  # The peripheral may still be sending.
            self._bus.send(Message.new_signal(path, *signal, [kind, variants(changes), []]))

    @property
    def is_notifying(self):
        return any(of.get("Notifying") for _, of in list(self._objects.values()))
