"""Software that is not a Python package: its version and its files, as installed here."""

import pkgutil
import re
import shutil
import subprocess
import sysconfig
from importlib import import_module
from pathlib import Path

from device_io.frozen import Frozen


class Native(Frozen):
    """A library inside a wheel, or a part of the host."""

    name: str
    supplier: str
    licence: str
    purpose: str
    inside: tuple[str, ...] = ()
    files: str | None = None
    """For a library inside a wheel: a pattern for the files that hold it, from site-packages."""
    version_from: str | None = None
    """`module:attribute`, which is its version or a function that gives it."""
    debian_package: str | None = None
    if_absent: str = "not installed"
    """What stands for the version of a part that the host lacks."""
    library_needs_it: bool = False
    """For a part of the host: whether the library alone runs on it, and not only the service."""

    def paths(self) -> list[Path]:
        return _installed(self.files) if self.files else []

    def version(self) -> str:
        """A library that reports no version is known by the ABI number in its file's name."""
        if self.version_from:
            found = pkgutil.resolve_name(self.version_from)
            return str(found() if callable(found) else found)
        if abis := {path.name.partition(".so.")[2] for path in self.paths()}:
            return f"ABI {', '.join(sorted(abis))}"
        return (self.debian_package and _debian_version(self.debian_package)) or self.if_absent


def openssl_version() -> str:
    from cryptography.hazmat.backends.openssl import backend

    return backend.openssl_version_text().split()[1]


def openblas_versions() -> str:
    """NumPy and SciPy each bring their own."""
    builds = (import_module(name).show_config("dicts") for name in ("numpy", "scipy"))
    return ", ".join(sorted({each["Build Dependencies"]["blas"]["version"] for each in builds}))


def x265_version() -> str:
    (library,) = _installed("av.libs/libx265*")
    return str(re.findall(rb"\d+\.\d+\+\d+-[0-9a-f]{7,}", library.read_bytes())[0], "ascii")


def _installed(pattern: str) -> list[Path]:
    return sorted(Path(sysconfig.get_path("platlib")).glob(pattern))


def _debian_version(package: str) -> str:
    if not (program := shutil.which("dpkg-query")):
        return ""
    command = [program, "--show", "--showformat=${Version}\n", package]
    query = subprocess.run(command, capture_output=True, text=True, check=False)  # noqa: S603
    return query.stdout.partition("\n")[0]
