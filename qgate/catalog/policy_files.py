"""Policies by name or from a file."""

import os
from functools import cache
from pathlib import Path

from device_io.config import as_name_or_path, read_toml
from device_io.errors import InputError
from qgate.catalog import by_name
from qgate.gate.policy import Policy


def load_policy(name_or_path: str | os.PathLike[str] = "screening") -> Policy:
    """Load a built-in policy, or your own.

    Args:
        name_or_path: `NAME` for the newest version of a built-in policy, `NAME@VERSION` for one
            that never changes, or the path of a TOML file.

    Raises:
        InputError: There is no such policy, or the file breaks a rule. The message says which.

    Example:
        >>> qgate.load_policy("screening@1.0.0").snr.pass_db
        8.0
    """
    known, name_or_path = built_in(), as_name_or_path("policy", name_or_path)
    if isinstance(name_or_path, str) and name_or_path in known:
        return known[name_or_path]
    if not os.path.exists(name_or_path):  # noqa: PTH110 - Path.exists raises on overlong names
        raise InputError(
            "unknown_policy",
            f"No policy is called {os.fspath(name_or_path)!r}. "
            f"Use one of {', '.join(known)}, or the path of a TOML file.",
        )
    policy = read_toml(name_or_path, Policy)
    if policy.name in known and policy not in known.values():
        raise InputError(
            "bad_config",
            f"{name_or_path}: name: {policy.name!r} is a built-in policy with other rules. "
            "Give yours a name of its own, so that records tell them apart.",
        )
    return policy


@cache
def built_in() -> dict[str, Policy]:
    """Every released policy, under each name that a user may give."""
    paths = by_name(Path(__file__).with_name("policies").glob("*.toml"))
    policies = {path: read_toml(path, Policy) for path in set(paths.values())}
    return {name: policies[path] for name, path in paths.items()}
