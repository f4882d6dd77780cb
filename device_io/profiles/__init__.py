"""Device profiles: one TOML file per device, giving its driver, rate, channels and geometry."""

import os
from pathlib import Path

from device_io.config import as_name_or_path, read_toml
from device_io.errors import InputError
from device_io.profiles.profile import Profile

__all__ = ["Profile", "built_in_profiles", "load_profile"]

_FOLDER = Path(__file__).parent


def built_in_profiles() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


def load_profile(name_or_path: str | os.PathLike[str]) -> Profile:
    """Load a device's profile.

    Args:
        name_or_path: The name of a built-in profile, or the path of a TOML file.

    Raises:
        InputError: There is no such profile, or the file breaks a rule. The message says which.

    Example:
        >>> qgate.load_profile("patch-6").rate_hz
        5120.0
    """
    name_or_path = as_name_or_path("device", name_or_path)
    if name_or_path in built_in_profiles():
        return read_toml(_FOLDER / f"{name_or_path}.toml", Profile)
    if not os.path.exists(name_or_path):  # noqa: PTH110 - unlike Path.exists, it never raises
        raise InputError(
            "unknown_device",
            f"there is no device {os.fspath(name_or_path)!r}; give the path of a profile, or one "
            f"of {', '.join(built_in_profiles())}",
        )
    return read_toml(name_or_path, Profile)
