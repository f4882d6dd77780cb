"""Policies by name or from a file."""

import os
from functools import cache
from pathlib import Path

from device_io.config import read_toml
from device_io.errors import InputError
from qgate.gate.policy import Policy

_BUILT_IN = Path(__file__).with_name("policies")


def load_policy(name_or_path: str | os.PathLike[str] = "screening") -> Policy:
    """Load a built-in policy by name, or your own from a TOML file."""
    known = built_in()
    if isinstance(name_or_path, str) and name_or_path in known:
        return known[name_or_path]
    if not os.path.exists(name_or_path):  # noqa: PTH110 - Path.exists raises on overlong names
        raise InputError(
            "unknown_policy",
            f"No policy is called {os.fspath(name_or_path)!r}. "
            f"Use {' or '.join(known)}, or the path of a TOML file.",
        )
    policy = read_toml(name_or_path, Policy)
    if known.get(policy.name, policy) != policy:
        raise InputError(
            "bad_config",
            f"{name_or_path}: name: {policy.name!r} is a built-in policy with other rules. "
            "Give yours a name of its own, so that records tell them apart.",
        )
    return policy


@cache
def built_in() -> dict[str, Policy]:
    return {path.stem: read_toml(path, Policy) for path in sorted(_BUILT_IN.glob("*.toml"))}
