"""Live devices: one driver per transport, all behind the `Driver` protocol."""

from device_io.drivers.capturing import capture
from device_io.drivers.protocol import Attached, Driver, Stream, settings_of
from device_io.drivers.registry import find_driver

__all__ = ["Attached", "Driver", "Stream", "capture", "find_driver", "settings_of"]
