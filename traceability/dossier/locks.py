"""What the lock files pin, and which of it qgate needs when it runs."""

import re
import tomllib
from collections import defaultdict
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CORE = "core"
_LINUX = {"sys_platform": "linux", "platform_system": "Linux", "os_name": "posix"}


@dataclass
class Use:
    extras: set[str] = field(default_factory=set)
    """The extras that install the package, or `core` if every installation has it."""
    needed_by: set[str] = field(default_factory=set)


def read_project(root: Path) -> dict[str, Any]:
    return dict(tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"])


def read_locks(root: Path) -> dict[str, dict[str, str]]:
    """For each lock file, the version of each package."""
    return {
        lock.stem: dict(re.findall(r"^([\w.-]+)==(\S+)", lock.read_text("utf-8"), re.MULTILINE))
        for lock in sorted(root.glob("requirements/*.txt"))
    }


def read_hashes(root: Path) -> dict[str, list[str]]:
    """Each package's SHA-256s in the development lock, which the other locks are held to."""
    pins = (root / "requirements/development.txt").read_text("utf-8").replace("\\\n", "")
    return {pin.partition("==")[0]: re.findall(r"sha256:(\w+)", pin) for pin in pins.splitlines()}


def find_uses(project: dict[str, Any]) -> dict[str, Use]:
    """Follow what qgate declares through the installed packages' metadata, as on Linux."""
    uses: defaultdict[str, Use] = defaultdict(Use)
    seen = set()

    def follow(lines: list[str], owner: str, asked: set[str], extra: str) -> None:
        for wanted in map(Requirement, lines):
            name, marker = canonicalize_name(wanted.name), wanted.marker
            applies = not marker or any(
                marker.evaluate(_LINUX | {"extra": e}) for e in {"", *asked}
            )
            if not applies or name == project["name"]:
                continue
            uses[name].extras.add(extra)
            uses[name].needed_by.add(owner)
            if (step := (name, frozenset(wanted.extras), extra)) not in seen:
                seen.add(step)
                follow(_requires(name), name, wanted.extras, extra)

    for extra, lines in {CORE: project["dependencies"], **project["optional-dependencies"]}.items():
        follow(lines, project["name"], set(), extra)
    return dict(sorted(uses.items()))


def _requires(name: str) -> list[str]:
    try:
        return metadata.requires(name) or []
    except metadata.PackageNotFoundError:
        return []
