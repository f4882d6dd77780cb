import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

pytestmark = pytest.mark.requirement("PROJ-003")

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
GROUPS = PYPROJECT["dependency-groups"]
RUNTIME = PYPROJECT["project"]["dependencies"]
OPTIONAL = PYPROJECT["project"]["optional-dependencies"]
EXTRAS = [line for extra in OPTIONAL.values() for line in extra]
NOT_IN_SERVICE = OPTIONAL["aac"] + OPTIONAL["dask"] + OPTIONAL["s3"]
DECLARED = {
    "runtime": RUNTIME + GROUPS["build"],
    "service": RUNTIME + [line for line in EXTRAS if line not in NOT_IN_SERVICE],
    "library": GROUPS["library"],
    "setuptools": GROUPS["setuptools"],
    "build": GROUPS["build"],
    "development": RUNTIME + EXTRAS + GROUPS["build"] + GROUPS["development"],
    "training": RUNTIME + GROUPS["training"],
    "fuzzing": GROUPS["fuzzing"],
    "validation": GROUPS["validation"],
    "strictdoc": GROUPS["strictdoc"],
    "docs": GROUPS["docs"],
}


@pytest.mark.parametrize("lock", DECLARED)
def test_a_lock_pins_what_is_declared_by_version_and_hash_alone(lock):
    lines = (ROOT / f"requirements/{lock}.txt").read_text().replace("\\\n", "").splitlines()
    pin = r"([\w.-]+)==([\w.!]+) (?:;[^:/]+?)?(?: +--hash=sha256:[0-9a-f]{64} ?)+"
    versions = dict(re.fullmatch(pin, line).groups() for line in lines)

    for wanted in map(Requirement, DECLARED[lock]):
        if wanted.name != "qgate":
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier, "run `make lock`"
