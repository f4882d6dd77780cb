import re
from pkgutil import resolve_name

import pytest

import qgate
from tests.project import surface
from tests.project.manual import PAGES

pytestmark = pytest.mark.requirement("PROJ-011")


def test_the_manual_lists_exactly_the_public_names_with_their_older_homes():
    section = PAGES["docs/library.md"].split("## Public names")[1].split("\n## ")[0]
    listed = {
        name: module
        for names, module in re.findall(r"(?m)^\| (`.+?) \| .+? \| `(\S+)` \|", section)
        for name in re.findall(r"\w+", names)
    }
    assert sorted(listed) == sorted(qgate.__all__)
    for name, module in listed.items():
        assert resolve_name(f"{module}.{name}") is getattr(qgate, name)
        assert any(held.startswith(f"{module}.{name}") for held in surface.PYTHON)
