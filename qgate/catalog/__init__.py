"""Released policies and models, found by `NAME` for the newest or by `NAME@VERSION`."""

from collections.abc import Iterable
from pathlib import Path


def by_name(paths: Iterable[Path]) -> dict[str, Path]:
    """Files or folders called `NAME-VERSION`, under each name that a user may give."""
    releases = {path.name.removesuffix(".toml").rpartition("-")[::2]: path for path in paths}
    in_order = sorted(releases, key=lambda key: (key[0], [*map(int, key[1].split("."))]))
    newest = {name: releases[name, version] for name, version in in_order}
    return newest | {f"{name}@{version}": releases[name, version] for name, version in in_order}
