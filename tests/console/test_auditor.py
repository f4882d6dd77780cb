"""The pages that read the log, and a daemon with nothing set up."""

import base64
import csv
import json
import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from qgate.evidence.storage.state import State
from qgate.evidence.verification.entry import verify_record
from tests.command import qgate
from tests.console.clinic import link_in, running, wav
from tests.evidence.clinic import sql


@pytest.fixture(scope="module")
def records(daemon):
    """A pass and then a fail of one subject, and a pass of another."""
    uploads = [
        (wav("patch-6"), {"subject": "A-1", "site": "pulmonary", "device": "patch-6"}),
        (wav(dead=("1",)), {"subject": "A-1", "site": "tricuspid"}),
        (wav(), {"subject": "A-2", "site": "pulmonary"}),
    ]
    with daemon.client() as api:
        return [
            api.post("assessments", content=w, params=p).json()["record_id"] for w, p in uploads
        ]


def listed(tab):
    links = tab.page.locator("tbody th a").all()
    return [link.get_attribute("href").rpartition("/")[2] for link in links]


def downloaded(tab, name, role="link"):
    with tab.page.expect_download() as download:
        tab.click(name, role)
    return download.value.path().read_bytes()


@pytest.mark.requirement("CON-007")
def test_each_field_narrows_the_search(sign_in, daemon, records):
    tab, (good, bad, other) = sign_in("auditor"), records
    [(decisions,)] = sql(daemon.state, "SELECT count(*) FROM entries WHERE kind = 'decision'")
    expect(tab.main).to_contain_text(re.compile(rf"Decisions\s*{decisions}\s*Examinations"))
    expect(tab.main).to_contain_text("The head's signature holds")
    tab.require_usable()
    # Each search starts from the form as the last one left it.
    for fields, found in [
        ({"site": "pulmonary", "since": "2001-01-01"}, [other, good]),
        ({"device": "patch-6"}, [good]),
        ({"site": "", "device": "", "subject": "A-1 ", "verdict": "Pass"}, [good]),
        ({"verdict": "Any", "reason": "No signal"}, [bad]),
        ({"until": "2001-01-01"}, []),
    ]:
        for name, value in fields.items():
            field = tab.page.locator(f"[name={name}]")
            (field.select_option if name in ("verdict", "reason") else field.fill)(value)
        with tab.page.expect_navigation():
            tab.click("Search")
        assert listed(tab) == found, fields
    expect(tab.main).to_contain_text("No decision matches")

    tab.page.get_by_label("Record id").fill(bad[:8].upper())
    tab.click("Search")
    expect(tab.page).to_have_url(f"/console/decisions/{bad}#main")

    tab.page.goto("/console/decisions?subject=A-1&limit=1")
    with tab.page.expect_navigation():
        tab.click("Older decisions", "link")
    assert listed(tab) == [good]
    tab.click("Verify all of it")
    expect(tab.page.locator("#finding")).to_contain_text("entries verify")


@pytest.mark.requirement("CON-007")
def test_a_decision_is_replayed_heard_and_downloaded(sign_in, daemon, records):
    tab = sign_in("auditor", f"/console/decisions/{records[0]}")
    expect(tab.main).to_contain_text("Power spectral density")
    tab.click("Replay the decision")
    expect(tab.page.locator("#finding")).to_contain_text("The replay is identical")
    heard_s = tab.page.locator("audio").evaluate(
        "async (audio) => { audio.muted = true; await audio.play(); return audio.duration; }"
    )
    assert heard_s == pytest.approx(7, abs=0.1)

    tab.page.get_by_text("Download", exact=True).click()
    tab.require_usable()
    assert verify_record(downloaded(tab, "Signed record"), daemon.state.own_keys()).id == records[0]
    assert downloaded(tab, "Audio, as signed").startswith(b"RIFF")
    assert downloaded(tab, "Report").startswith(b"<!doctype html>")
    assert json.loads(downloaded(tab, "Inclusion proof"))["checkpoint"]
    assert json.loads(downloaded(tab, "FHIR"))["resourceType"] == "Bundle"


@pytest.mark.requirement("CON-008")
def test_the_programme_and_its_csv_keep_to_the_period(sign_in, records):
    tab = sign_in("auditor", "/console/programme")
    expect(tab.main).to_contain_text("Wilson")
    tab.require_usable()
    rows = list(
        csv.reader(downloaded(tab, "Download CSV", "button").decode("utf-8-sig").splitlines())
    )
    assert any("pulmonary" in row for row in rows)

    tab.page.get_by_label("From").fill("")
    tab.page.get_by_label("To", exact=True).fill("2001-01-01")
    tab.click("Show")
    expect(tab.main).to_contain_text("No takes")
    assert b"pulmonary" not in downloaded(tab, "Download CSV", "button")


@pytest.mark.requirement("CON-004", "CON-005", "CON-007")
def test_a_bare_daemon_takes_files_survives_a_restart_and_shows_tampering(open_tab, state_dir):
    with running("serve", "--port", 0) as bare:
        qgate("tokens", "create", "me", "--role", "admin")
        tab = open_tab(bare.url)
        tab.page.goto(link_in(qgate(*bare.link_command).stdout))
        tab.drop(wav())
        expect(tab.page.locator("#verdict")).to_contain_text("Good recording")
        tab.begin("S-9")
        expect(tab.go).to_have_text("Start recording")
    expect(tab.headline).to_have_text("No connection")

    with running("serve", "--port", urlsplit(bare.url).port):
        expect(tab.go).to_have_text("Start recording")
        tab.drop(wav(heart=False))
        expect(tab.go).to_have_text("Record again")
        _audit(tab, forged=_turn_the_fail_into_a_pass(State(state_dir)))
        tab.leave()
    tab.excuse("ERR_", 500)


def _turn_the_fail_into_a_pass(state):
    [(record, stored)] = sql(state, "SELECT id, envelope FROM entries WHERE verdict = 'fail'")
    payload = json.loads(stored)["payload"].encode()
    forged = base64.b64encode(base64.b64decode(payload).replace(b'"fail"', b'"pass"'))
    change = "UPDATE entries SET envelope = ?, verdict = 'pass' WHERE id = ?"
    sql(state, change, stored.replace(payload, forged), record)
    return record


def _audit(tab, forged):
    alert = tab.page.get_by_role("alert")
    tab.click("Decisions", "link")
    expect(alert).to_contain_text("1 record cannot be believed")
    assert [record == forged for record in listed(tab)] == [False]
    tab.click("Verify all of it")
    expect(tab.page.locator("#finding")).to_contain_text("The log fails verification")
    tab.require_usable()

    tab.click(f"Record {forged[:12]}", "link")
    expect(alert).to_contain_text("do not rely on this record")
    assert "Pass" not in tab.main.inner_text()
    tab.click("Programme", "link")
    expect(alert).to_contain_text("Part of the log is damaged")
    tab.click("Record", "link")
    expect(tab.main).to_contain_text("You can go on recording")
