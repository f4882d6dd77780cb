"""One real daemon and one real browser, which the tests share."""

import json

import pytest
from playwright.sync_api import sync_playwright

from qgate.evidence.formats.examination import Protocol
from qgate.evidence.ledger import Ledger
from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import caller_named
from tests.console.tabs import AXE, CHROMIUM, MARKUP, Tab, launch
from validation.benchmarks.load_daemon import RunningDaemon

CONFIG = """
time_zone = "Australia/Sydney"

[limits]
upload_mb = 4

[protocol]
sites = ["aortic", "mitral"]
take_s = 5
max_tries = 2

[[devices]]
profile = "patch-6"
simulate = { rate_bpm = 110 }

[[devices]]
profile = "ring"
simulate = { rate_bpm = 110 }

[[devices]]
profile = "array-48"
simulate = { rate_bpm = 110, source_mm = [-60, 50] }

[[devices]]
profile = "vest-72"

[[devices]]
profile = "serial-stethoscope"
name = "absent"
settings = { port = "no-such-port" }

[[devices]]
profile = "marked.toml"
"""
MARKED = f"""
format = 1
name = {json.dumps(MARKUP)}
rate_hz = 2000
channels = [
    {{ name = {json.dumps(MARKUP)} }},
    {", ".join(f'{{ name = "{n}" }}' for n in range(2, 7))},
]
"""


@pytest.fixture(scope="package")
def browser():
    if not (CHROMIUM and AXE.is_file()):
        pytest.skip("needs chromium on PATH, and `npm ci` in tests/node")
    with sync_playwright() as playwright:
        yield launch(playwright.chromium)


@pytest.fixture(scope="package")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    (folder / "marked.toml").write_text(MARKED)
    with RunningDaemon(folder, CONFIG) as running:
        yield running
    assert [line for line in running.journal() if line["level"] == "error"] == []


@pytest.fixture
def open_tab(browser):
    """Whatever else a test shows, no page of it may complain."""
    tabs = []

    def opened(url, **options):
        tabs.append(Tab(browser, url, **options))
        return tabs[-1]

    yield opened
    for tab in tabs:
        tab.context.close()
    assert [complaint for tab in tabs for complaint in tab.complaints] == []


@pytest.fixture
def sign_in(open_tab, daemon):
    def signed_in(role, path="/"):
        daemon.token(role)
        tab = open_tab(daemon.url)
        tab.link = Sessions(daemon.state).link(daemon.url, caller_named(daemon.state, role))
        tab.context.request.get(tab.link, max_redirects=0)
        if path:
            tab.page.goto(path)
        return tab

    return signed_in


@pytest.fixture
def examine(sign_in, daemon):
    """An operator at the first step of a new examination, under a protocol of the test's own."""

    def begun(device, subject="S-1", **protocol):
        tab = sign_in("operator", path=None)
        tab.context.add_init_script(f"localStorage['qgate.device'] = {json.dumps(device)}")
        ledger = Ledger(daemon.state.folder)
        tab.id = ledger.open_examination(Protocol(**protocol), subject, actor="operator").id
        tab.page.goto(f"/console/record/{tab.id}")
        return tab

    return begun
