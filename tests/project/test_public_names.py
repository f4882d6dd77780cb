import re
from inspect import isclass
from pkgutil import resolve_name

import pytest

from tests.project import surface
from tests.project.manual import PAGES

pytestmark = pytest.mark.requirement("PROJ-011")


def test_the_manual_lists_exactly_the_names_that_are_held():
    section = PAGES["docs/library.md"].split("## Public names")[1].split("\n## ")[0]
    listed = {
        f"{module}.{name}"
        for module, names in re.findall(r"(?m)^\| `(\S+)` \| (.+?) \|", section)
        for name in re.findall(r"\w+", names)
    }
    members = {name for name in surface.PYTHON if isclass(resolve_name(name.rpartition(".")[0]))}
    assert listed == set(surface.PYTHON) - members
