import json
from base64 import b64decode

import pytest

from tests.command import qgate
from tests.reports.clinic import examine
from tests.reports.reading import Page

pytestmark = pytest.mark.requirement("REP-009")


def test_a_report_is_one_file_that_holds_its_signed_record(ledger, tmp_path):
    _, (record,) = examine(ledger, ["pass"])
    result = qgate("report", record.id[:8], "--out", out := tmp_path / "report.html")
    assert (result.exit_code, result.stdout) == (0, "")
    page = Page(out.read_text(encoding="utf-8"))
    assert "Replay Verified" in page.text
    addresses = [each[k] for _, each in page.elements for k in ("href", "src") if k in each]
    assert all(each.startswith(("data:", "#")) for each in addresses)
    assert b64decode(page.find("a")[0]["href"].partition(",")[2]) == record.envelope


def test_an_examinations_report_has_every_try_in_full(clinic):
    result = qgate("report", clinic.ids["examination"], "--state", clinic.state.folder)
    page = Page(result.stdout)
    assert page.text.count("How the signal was measured") == 3
    ids = [each["id"] for _, each in page.elements if "id" in each]
    assert len(ids) == len(set(ids))
    inward = {each["href"][1:] for _, each in page.elements if each.get("href", " ")[0] == "#"}
    assert f"try-{clinic.ids['fail']}" in inward <= set(ids)


@pytest.mark.parametrize("with_audio", [True, False])
def test_an_auditor_reports_from_a_bundle(ledger, tmp_path, with_audio):
    examination, (record,) = examine(ledger, ["pass"])
    (key := tmp_path / "key.pem").write_text(ledger.state.own_keys()[0].pem)
    qgate("log", "export", bundle := tmp_path / "a.zip", *["--audio"] * with_audio)
    for wanted in (record.id, examination):
        result = qgate("report", wanted, "--bundle", bundle, "--key", key, "--state", tmp_path)
        page = Page(result.stdout)
        assert "Place in the log Verified" in page.text
        assert bool(page.styled("wave")) == with_audio
        assert ("Samples Not checked Left out of this export" in page.text) != with_audio


def test_a_record_file_is_looked_up_or_else_stands_alone(ledger, tmp_path):
    _, (record,) = examine(ledger, ["pass"])
    (file := tmp_path / "a.dsse.json").write_bytes(record.envelope)
    (key := tmp_path / "key.pem").write_text(ledger.state.own_keys()[0].pem)
    assert Page(qgate("report", file).stdout).styled("wave")
    alone = Page(qgate("report", file, "--key", key).stdout).text
    assert "Signature Verified" in alone
    assert "Place in the log Not checked" in alone


def test_the_format_follows_the_files_name(clinic, tmp_path):
    arguments = ("report", clinic.ids["fail"], "--state", clinic.state.folder)
    qgate(*arguments, "-o", out := tmp_path / "take.JSON")
    assert out.read_bytes() == qgate(*arguments, "--format", "fhir").stdout_bytes
    assert json.loads(out.read_bytes())["resourceType"] == "Bundle"


def test_each_mistake_is_named(ledger, tmp_path):
    _, (record,) = examine(ledger, ["silence"])
    event = ledger.record_event("start")
    for arguments, words in (
        ([], "Give an id"),
        (["abcdef12"], "There is no record"),
        ([event.id], "of kind start, which has no report"),
        ([record.id, "--bundle", "a.zip"], "--key"),
        ([record.id, "--out", tmp_path], "is not a file"),
        ([record.id, "--out", tmp_path / "no" / "a.html"], "Check the path"),
    ):
        result = qgate("report", *arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert words in result.stderr
