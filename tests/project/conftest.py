import shutil

import pytest

from tests.project import miniature
from traceability.documents import STRICTDOC


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    if not STRICTDOC.exists():
        pytest.skip("needs StrictDoc: `make test` installs it")
    root = tmp_path_factory.mktemp("miniature")
    miniature.make(root)
    return root


@pytest.fixture
def project(original, tmp_path, monkeypatch):
    """A copy to change, which is also the working folder."""
    root = shutil.copytree(original, tmp_path / "project")
    monkeypatch.chdir(root)
    monkeypatch.delenv("QGATE_DOSSIER_KEY", raising=False)
    return root
