"""For each requirement, the needs that it serves, its code, and the figures that measure it."""

from collections.abc import Mapping
from pathlib import Path

from device_io.config import read_toml
from device_io.frozen import Frozen

LINKS = Path("traceability/links.toml")


class Link(Frozen):
    needs: tuple[str, ...] = ()
    code: tuple[str, ...] = ()
    """Files, from the repository's root. `*` stands for any part of one name."""
    figures: tuple[str, ...] = ()
    """Each as `Section title / Figure label`. `*` stands for any text."""


class _Links(Frozen):
    requirements: dict[str, Link]


def read_links(root: Path) -> Mapping[str, Link]:
    return read_toml(root / LINKS, _Links).requirements


def files_named(root: Path, pattern: str) -> list[str]:
    if not Path(pattern).name or Path(pattern).is_absolute():
        return []
    return sorted(
        path.relative_to(root).as_posix() for path in root.glob(pattern) if path.is_file()
    )
