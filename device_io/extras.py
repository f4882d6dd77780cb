"""Optional libraries, each installed by an extra of the package."""

from importlib import import_module
from types import ModuleType

from device_io.errors import InputError


def import_needing(module: str, extra: str | None) -> ModuleType:
    """Import a module, or say in one line which extra is needed for it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if extra is None:
            raise
        raise InputError(
            "missing_extra",
            f'qgate[{extra}] is not installed; in the qgate folder, run pip install ".[{extra}]"',
        ) from error
