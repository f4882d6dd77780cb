"""Policies by name or from a file."""

import os
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from device_io.config import as_name_or_path, read_toml
from device_io.errors import InputError
from qgate.catalog import by_name
from qgate.gate.policy import Policy

if TYPE_CHECKING:
    from qgate.gate.model import Model


def load_policy(name_or_path: str | os.PathLike[str] = "screening") -> Policy:
    """Load a built-in policy, or your own.

    Args:
        name_or_path: `NAME` for the newest version of a built-in policy, `NAME@VERSION` for one
            that never changes, or the path of a TOML file. With a model that is too old for the
            newest version, `NAME` stands for the newest that the model can serve.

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


def served_by(policy: Policy, model: "Model") -> Policy:
    """The policy to use with a model, which is the one given unless the model is too old for it.

    A built-in policy that was asked for by its name alone then gives way to its newest version
    that the model can serve. Any other is refused.
    """
    manifest = model.manifest
    if manifest.thresholds.clearance or not policy.learned_background:
        return policy
    if policy is built_in().get(policy.name):
        versions = [each for each in built_in().values() if each.name == policy.name]
        return next(each for each in reversed(versions) if not each.learned_background)
    raise InputError(
        "model_too_old",
        f"Policy {policy.name} {policy.version} needs an estimate of other sound, which model "
        f"{manifest.name} {manifest.version} does not give. Use segmenter@3.0.0 or later, or an "
        "older policy such as screening@2.0.0.",
    )


@cache
def built_in() -> dict[str, Policy]:
    """Every released policy, oldest first, under each name that a user may give.

    A name with no version has a copy of its own, by which `served_by` knows that none was named.
    """
    paths = by_name(Path(__file__).with_name("policies").glob("*.toml"))
    policies = {path: read_toml(path, Policy) for path in set(paths.values())}
    return {name: policies[path].model_copy() for name, path in paths.items()}
