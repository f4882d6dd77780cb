import pytest

from tests.programme.clinics import Programme
from tests.reports.conftest import node_modules  # noqa: F401


@pytest.fixture
def programme(tmp_path, monkeypatch):
    monkeypatch.delenv("QGATE_CENTRE", raising=False)
    return Programme(tmp_path)


@pytest.fixture
def north(programme):
    return programme.clinic("North")
