"""Decide whether a heart-sound recording is good enough to use, and which sensor heard best."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from device_io.drivers import Attached, Stream, capture, settings_of
    from device_io.errors import DeviceError, InputError
    from device_io.files import read_recording
    from device_io.origin import Instrument
    from device_io.profiles import Profile, load_profile
    from device_io.recording import Channel, Recording
    from device_io.simulator import Heart, Scene, Take, simulate
    from qgate.catalog.model_files import load_model
    from qgate.catalog.policy_files import load_policy
    from qgate.evidence.errors import StateError
    from qgate.evidence.ledger import Ledger, Record
    from qgate.gate.assessment import Assessment
    from qgate.gate.policy import Policy
    from qgate.library import assess
    from qgate.qualification.run import Qualification, qualify

__all__ = [
    "Assessment",
    "Attached",
    "Channel",
    "DeviceError",
    "Heart",
    "InputError",
    "Instrument",
    "Ledger",
    "Policy",
    "Profile",
    "Qualification",
    "Record",
    "Recording",
    "Scene",
    "StateError",
    "Stream",
    "Take",
    "assess",
    "capture",
    "load_model",
    "load_policy",
    "load_profile",
    "qualify",
    "read_recording",
    "settings_of",
    "simulate",
]

# onnxruntime reports to its maker over the network, unless this is set before it is loaded.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

# Each name is imported on first use, so that `assess` loads no driver and `--help` no NumPy.
_NAMES_BY_MODULE = {
    "device_io.drivers": ("Attached", "Stream", "capture", "settings_of"),
    "device_io.errors": ("DeviceError", "InputError"),
    "device_io.files": ("read_recording",),
    "device_io.origin": ("Instrument",),
    "device_io.profiles": ("Profile", "load_profile"),
    "device_io.recording": ("Channel", "Recording"),
    "device_io.simulator": ("Heart", "Scene", "Take", "simulate"),
    "qgate.catalog.model_files": ("load_model",),
    "qgate.catalog.policy_files": ("load_policy",),
    "qgate.evidence.errors": ("StateError",),
    "qgate.evidence.ledger": ("Ledger", "Record"),
    "qgate.gate.assessment": ("Assessment",),
    "qgate.gate.policy": ("Policy",),
    "qgate.library": ("assess",),
    "qgate.qualification.run": ("Qualification", "qualify"),
}


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
