"""Proof of which commit, files and packages a test run was of."""

import hashlib
import platform
import subprocess
import sysconfig
from datetime import UTC, datetime
from importlib.metadata import distributions
from pathlib import Path

from packaging.utils import canonicalize_name
from pydantic import ValidationError

from device_io.errors import InputError
from device_io.frozen import Frozen
from traceability.results import REPORT

STAMP, COVERAGE = Path("build/run.json"), Path("build/coverage.json")


class Tree(Frozen):
    commit: str
    clean: bool
    """Whether the files are exactly the commit's."""
    sha256: str
    """Of the name and content of every file that git does not ignore."""


class Stamp(Frozen):
    tree: Tree
    started: datetime
    finished: datetime
    platform: str
    python: str
    packages: dict[str, str]
    outputs: dict[str, str]
    """The SHA-256 of each file that the run wrote."""


def read_tree(root: Path) -> Tree:
    digest = hashlib.sha256()
    names = _git(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in sorted(set(names.split("\0"))):
        if (root / name).is_file():
            digest.update(f"{sha256_of(root / name)} {name}\0".encode())
    return Tree(
        commit=_git(root, "rev-parse", "HEAD").strip(),
        clean=not _git(root, "status", "--porcelain", "--untracked-files=normal"),
        sha256=digest.hexdigest(),
    )


def read_stamp(root: Path) -> Stamp:
    """The stamp of the last run. Refused unless that run was of what is here now."""
    tree = read_tree(root)
    try:
        stamp = Stamp.model_validate_json((root / STAMP).read_bytes())
    except (OSError, ValidationError) as error:
        raise _stale("No whole test run of unchanging files is on record") from error
    if stamp.tree != tree:
        raise _stale("The commit or a file has changed since the tests ran")
    if stamp.packages != _packages():
        raise _stale("The installed packages have changed since the tests ran")
    for name, digest in stamp.outputs.items():
        if not (root / name).is_file() or sha256_of(root / name) != digest:
            raise _stale(f"{name} is not the file that the test run wrote")
    return stamp


def write_stamp(root: Path, tree: Tree, started: datetime) -> None:
    written = [path for path in (REPORT, COVERAGE) if (root / path).exists()]
    stamp = Stamp(
        tree=tree,
        started=started,
        finished=now(),
        platform=platform.platform(),
        python=platform.python_version(),
        packages=_packages(),
        outputs={path.as_posix(): sha256_of(root / path) for path in written},
    )
    (root / STAMP).write_text(stamp.model_dump_json(indent=1) + "\n", encoding="utf-8")


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def sha256_of(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _packages() -> dict[str, str]:
    installed = distributions(path=[sysconfig.get_path("purelib")])
    return dict(sorted((canonicalize_name(each.name), each.version) for each in installed))


def _stale(cause: str) -> InputError:
    return InputError("stale_results", f"{cause}. Run `make test`.")


def _git(root: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", *arguments]
    try:
        return subprocess.check_output(command, cwd=root, text=True, stderr=subprocess.PIPE)  # noqa: S603
    except (OSError, subprocess.CalledProcessError) as error:
        raise InputError(
            "no_commit", f"git cannot name the commit of {root}. Work in a clone. ({error})"
        ) from error
