"""What every test shares: real data, a private state folder, and links to requirements."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("QGATE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set QGATE_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def state_dir(tmp_path_factory, monkeypatch):
    """Where QGATE_STATE points during this test. It does not exist until first use."""
    folder = tmp_path_factory.mktemp("home") / "state"
    monkeypatch.setenv("QGATE_STATE", str(folder))
    return folder


def pytest_collection_modifyitems(items):
    """Copy each link into the JUnit report, where the traceability gate reads it."""
    for item in items:
        for marker in item.iter_markers("requirement"):
            item.user_properties.extend(("requirement", uid) for uid in marker.args)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    """CI installs everything, so a skip there means that something went untested."""
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report
