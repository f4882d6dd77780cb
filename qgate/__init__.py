"""Decide whether a heart-sound recording is good enough to use, and which sensor heard best."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from device_io.errors import InputError
    from qgate.catalog.policy_files import load_policy
    from qgate.gate.assessment import Assessment
    from qgate.gate.policy import Policy
    from qgate.library import assess

__all__ = ["Assessment", "InputError", "Policy", "assess", "load_policy"]

# onnxruntime reports to its maker over the network, unless this is set before it is loaded.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

# Resolved on first use, so that `qgate --help` loads no numeric library.
_HOMES = {
    "Assessment": "qgate.gate.assessment",
    "InputError": "device_io.errors",
    "Policy": "qgate.gate.policy",
    "assess": "qgate.library",
    "load_policy": "qgate.catalog.policy_files",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
