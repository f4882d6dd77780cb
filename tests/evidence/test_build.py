import re
import shutil
import subprocess
from pathlib import Path

import pytest

from qgate.build import build_digest
from qgate.evidence.formats.decision import decision_body
from tests.evidence.clinic import decision

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.requirement("EVID-040")


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_a_decision_names_the_build_that_the_manuals_command_gives():
    manual = (ROOT / "docs/traceability.md").read_text("utf-8")
    command = re.search(r"(?s)find qgate.*?\n```", manual)[0].removesuffix("```")
    printed = subprocess.check_output(["sh", "-c", command], cwd=ROOT, text=True)
    assert decision_body(*decision(0), None)["software"]["build"] == printed.split()[0]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("qgate/gate/criteria.py", True),
        ("qgate/reports/templates/new.html", True),
        ("device_io/profiles/ring.toml", True),
        ("qgate/gate/__pycache__/criteria.pyc", False),
        ("qgate/gate/.criteria.py.swp", False),
        ("numpy/__init__.py", False),
    ],
)
def test_a_changed_or_added_file_changes_the_build_and_a_cache_does_not(tmp_path, name, counts):
    def digest_after_writing(file, text):
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(text)
        return build_digest(tmp_path)

    before = digest_after_writing("qgate/gate/criteria.py", "PASS_DB = 8")
    assert (digest_after_writing(name, "PASS_DB = 7") != before) == counts
