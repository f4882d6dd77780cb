"""A blind review in a browser, at the clinic and from a file. Its judgements are simulated."""

import re

import pytest
from playwright.sync_api import expect

from qgate.audit.review import Draw
from qgate.evidence.ledger import Ledger
from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import caller_named
from tests.evidence.clinic import entries
from tests.programme.clinics import run, take
from validation.benchmarks.load_daemon import RunningDaemon

pytestmark = pytest.mark.requirement("AUD-008")


def test_a_sample_is_reviewed_blind_here_and_elsewhere_and_its_agreement_read(open_tab, tmp_path):
    def signed_in(role):
        daemon.token(role)
        tab = open_tab(daemon.url)
        tab.page.goto(Sessions(daemon.state).link(daemon.url, caller_named(daemon.state, role)))
        return tab

    def at(tab, number):
        expect(tab.page.get_by_role("heading", name=f"Recording {number} of 4")).to_be_visible()
        tab.page.wait_for_load_state()

    with RunningDaemon(tmp_path) as daemon:
        ledger = Ledger(daemon.state.folder)
        made = [take(ledger, "Patient-1", verdict=each) for each in ("pass", "fail") * 2]
        auditor = signed_in("auditor")
        auditor.page.goto("/console/agreement")
        auditor.click("Draw a sample")
        at(auditor, 1)
        takes = entries(daemon.state, kind="review_drawn")[0].details(Draw).takes

        listener = signed_in("reviewer")
        at(listener, 1)
        listener.require_usable()
        listener.click("Unsure")
        listener.click("Back to the one before", "link")
        secrets = re.compile("|".join(["Patient-1", *(each.id[:8] for each in made)]))
        for number, each in enumerate(takes, 1):
            at(listener, number)
            assert not secrets.search(listener.page.content() + listener.page.url)
            listener.page.wait_for_function("() => document.querySelector('audio').duration === 8")
            listener.page.keyboard.press("1" if each.passed or number < 4 else "3")
        expect(listener.main).to_contain_text("Nothing is left to hear")
        assert listener.context.request.get("/v1/examinations").status == 403
        judged = entries(daemon.state, kind="review_judged")
        assert [each.by for each in judged] == ["reviewer (signed in)"] * 5

        run(
            "review",
            "draw",
            "--out",
            file := tmp_path / "page.html",
            "--state",
            daemon.state.folder,
        )
        elsewhere = open_tab(file.as_uri())
        elsewhere.page.goto(file.as_uri())
        elsewhere.require_usable()
        for number in (1, 2, 3, 4):
            at(elsewhere, number)
            elsewhere.page.keyboard.press("4")
            elsewhere.page.reload()
        elsewhere.page.get_by_label("Your name").fill("Simulated listener")
        with elsewhere.page.expect_download() as saving:
            elsewhere.click("Save judgements")
        run("review", "import", saving.value.path(), "--state", daemon.state.folder)

        auditor.page.goto("/console/agreement")
        row = auditor.page.get_by_role("row", name=re.compile("^Simulated listener"))
        expect(row.get_by_role("cell")).to_contain_text(["50%", "0.00", "100%", "0%"])
        expect(auditor.main).to_contain_text("This clinic 4 takes")
        expect(auditor.main).to_contain_text("Simulated listener and reviewer")
        expect(auditor.page.locator("audio").first).to_be_visible()
        auditor.require_usable()
        auditor.page.goto("/console/history?subject=Patient-1")
        expect(auditor.main).to_contain_text("Given for blind review")
        auditor.require_usable()
        for tab in (auditor, listener):
            tab.leave()
