"""The digest that tells one build of qgate from another with the same version."""

from hashlib import sha256
from pathlib import Path

_PACKAGES = ("qgate", "device_io")
_LEFT_OUT = {"__pycache__", "released", "qgate.service"}
"""Beside the cache, what a checkout keeps outside the package: the models and the systemd unit."""


def build_digest(root: Path = Path(__file__).parents[1]) -> str:
    """The SHA-256 of the listing that `sha256sum` prints for the packages' files, in name order.

    It reads the files themselves, so a checkout and its wheel agree, and an edit shows.
    """
    names = sorted(
        name for package in _PACKAGES if (root / package).is_dir() for name in _files(root, package)
    )
    lines = (f"{sha256((root / name).read_bytes()).hexdigest()}  {name}\n" for name in names)
    return sha256("".join(lines).encode(errors="surrogateescape")).hexdigest()


def _files(root: Path, folder: str) -> list[str]:
    names = []
    for path in (root / folder).iterdir():
        if path.name in _LEFT_OUT or path.name.startswith("."):
            continue
        name = f"{folder}/{path.name}"
        names += _files(root, name) if path.is_dir() else [name]
    return names
