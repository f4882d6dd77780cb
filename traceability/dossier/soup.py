"""The list of third-party software ("SOUP"), held against the locks and what is installed."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Self

from device_io.config import read_toml
from device_io.frozen import Frozen
from traceability.dossier.locks import CORE, Use, find_uses, read_hashes, read_locks, read_project
from traceability.dossier.native import Native

SOUP = Path("traceability/soup.toml")
INSTALLS = ("service", "library")
"""The locks that a maker ships. Each has its own bill of materials, and holds no GPL code."""


class Package(Frozen):
    version: str
    licence: str
    """An SPDX expression."""
    purpose: str = ""
    """Required of what qgate itself asks for. The rest is there because one of those needs it."""
    supplier: str = ""
    """Only for a package whose metadata names no author or maintainer."""


class _Listed(Frozen):
    packages: dict[str, Package]
    native: tuple[Native, ...]


@dataclass(frozen=True)
class Soup:
    product: str
    packages: Mapping[str, Package]
    native: tuple[Native, ...]
    uses: Mapping[str, Use]
    locks: Mapping[str, Mapping[str, str]]
    hashes: Mapping[str, list[str]]
    """For each package, the SHA-256 of every file that the locks accept for it."""

    @classmethod
    def read(cls, root: Path) -> Self:
        listed, project = read_toml(root / SOUP, _Listed), read_project(root)
        uses, locks, hashes = find_uses(project), read_locks(root), read_hashes(root)
        return cls(project["name"], listed.packages, listed.native, uses, locks, hashes)

    def only(self, install: str) -> Self:
        """The part of the list that one of the `INSTALLS` holds or runs on."""
        packages = {
            name: each for name, each in self.packages.items() if name in self.locks[install]
        }
        native = tuple(
            each
            for each in self.native
            if packages.keys() & each.inside
            or (not each.inside and (each.library_needs_it or install != "library"))
        )
        return replace(self, packages=packages, native=native)

    def use(self, name: str) -> Use:
        return self.uses.get(name, Use())

    def is_core(self, name: str) -> bool:
        return CORE in self.use(name).extras

    def purpose(self, name: str) -> str:
        needed_by = ", ".join(sorted(self.use(name).needed_by))
        return self.packages[name].purpose or f"Needed by {needed_by}"

    def supplier(self, name: str) -> str:
        """Its authors, or else its maintainers, as the installed package names them."""
        named = (
            re.sub(r'\s*<[^>]*>|"', "", text)
            for installed in metadata.distributions(name=name)
            for field in ("Author", "Author-email", "Maintainer", "Maintainer-email")
            for text in installed.metadata.get_all(field, [])
        )
        # A bare address is the last resort.
        return self.packages[name].supplier or min(named, key=lambda t: "@" in t, default="")

    def others(self) -> dict[str, dict[str, str]]:
        """By lock file, what is pinned and yet never runs with qgate on Linux."""
        return {
            lock: {name: version for name, version in pins.items() if name not in self.packages}
            for lock, pins in self.locks.items()
        }

    def faults(self) -> list[str]:
        unlisted = self.uses.keys() - self.packages.keys()
        found = [f"{name} is needed, and is not listed" for name in sorted(unlisted)]
        found += [f"{name} {fault}" for name in self.packages for fault in self._faults_of(name)]
        found += [
            f"{native.name} is inside {name}, which is not listed"
            for native in self.native
            for name in native.inside
            if name not in self.packages
        ]
        found += [
            f"{native.name} has no installed file that fits {native.files}"
            for native in self.native
            if native.inside and not native.paths()
        ]
        found += [fault for install in INSTALLS for fault in self._gpl_in(install)]
        return [f"{SOUP.name}: {fault}" for fault in found]

    def _gpl_in(self, install: str) -> Iterator[str]:
        """GCC's run time is allowed, because its exception lets any program be shipped with it."""
        part = self.only(install)
        licences = {name: each.licence for name, each in part.packages.items()}
        licences |= {each.name: each.licence for each in part.native if each.inside}
        for name, licence in licences.items():
            if re.search(r"\bA?GPL", licence) and "WITH GCC-exception" not in licence:
                yield f"{name} is under the GPL, and {install}.txt installs it"

    def _faults_of(self, name: str) -> Iterator[str]:
        package = self.packages[name]
        if name not in self.uses:
            yield "is listed, and nothing needs it"
        if self.product in self.use(name).needed_by and not package.purpose:
            yield "has no purpose"
        if not self.supplier(name):
            yield "names no author, so it needs a supplier"
        locks = ["development", "runtime"] if self.is_core(name) else ["development"]
        for lock in (*locks, *(each for each in INSTALLS if name in self.locks[each])):
            if (locked := self.locks[lock].get(name)) != package.version:
                yield f"is listed at {package.version}, and {lock}.txt has {locked or 'no pin'}"
        for installed in metadata.distributions(name=name):
            if installed.version != package.version:
                yield f"is listed at {package.version}, and {installed.version} is installed"
            declared = installed.metadata.get_all("License-Expression", [package.licence])[0]
            if declared != package.licence:
                yield f"is listed under {package.licence}, and declares {declared}"
