import csv
import io
import json
import shutil
import zipfile
from dataclasses import replace

import pytest

from qgate.evidence.ledger import Ledger
from tests.command import qgate
from tests.evidence.clinic import sign, sql
from tests.programme.clinics import take
from tests.reports.clinic import MARKUP, staged
from tests.reports.reading import Page

GOOD, FAINT = [9] * 6, [5] * 6


def stats(*arguments):
    result = qgate("stats", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def rates(found, by):
    rows = found["cohorts"][0]["pass_rates"]
    return {row["group"]: (row["passed"], row["total"]) for row in rows if row["by"] == by}


def export(ledger, path, *options):
    """The arguments with which to read it."""
    assert qgate("log", "export", path, "--state", ledger.state.folder, *options).exit_code == 0
    (key := path.with_suffix(".pem")).write_text(ledger.state.own_keys()[0].pem)
    return path, "--key", key


def add(ledger, snrs_db, subject="S1"):
    covariates = {"sex": "female"}
    return sign(ledger, *staged(snrs_db), subject=subject, actor="nurse", covariates=covariates)


@pytest.mark.requirement("REP-011")
def test_every_format_has_the_same_figures(programme, tmp_path):
    state = ("--state", programme.state.folder)
    overall = stats(*state)["cohorts"][0]["overall"]
    count = f"{overall['passed']} of {overall['total']} takes"
    for name in ("a.html", "a.csv", "a.txt"):
        assert qgate("stats", *state, "--out", tmp_path / name).exit_code == 0
    page, text = (
        Page((tmp_path / "a.html").read_text("utf-8")),
        (tmp_path / "a.txt").read_text("utf-8"),
    )
    for shown in (page.text, text):
        assert count in shown
        assert all(each in shown for each in ("Tries at each", "against centre", "What decided"))
    row = next(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text("utf-8-sig"))))
    assert {name: float(row[name]) for name in overall} == overall


@pytest.mark.requirement("REP-012")
def test_every_format_points_out_the_same_group_and_sensor(ledger):
    for n in range(16):
        made = staged(FAINT if n % 2 else GOOD, faulty=[2])
        sign(ledger, *made, actor="ben" if n % 2 else "amara")
    for form in ("text", "html", "csv", "json"):
        shown = qgate("stats", "--format", form).stdout
        assert "Operator “ben” fails more often" in shown
        assert "Sensor 2 of patch-6 keeps failing" in shown
        assert "“amara” fails" not in shown


@pytest.mark.requirement("REP-014")
def test_a_bundle_gives_the_figures_of_its_state_folder(programme, tmp_path):
    copy = Ledger(shutil.copytree(programme.state.folder, tmp_path / "copy"))
    bundle = export(copy, tmp_path / "a.zip", "--covariates")
    assert stats(*bundle)["cohorts"] == stats("--state", programme.state.folder)["cohorts"]


@pytest.mark.requirement("REP-014")
def test_clinics_are_pooled_and_overlapping_bundles_count_once(ledger, tmp_path):
    other = Ledger(tmp_path / "other")
    add(ledger, GOOD)
    early = export(ledger, tmp_path / "early.zip", "--covariates")
    add(ledger, FAINT)
    add(other, GOOD)
    late, theirs = export(ledger, tmp_path / "late.zip"), export(other, tmp_path / "theirs.zip")
    found = stats(tmp_path, *early[1:], *theirs[1:])
    assert rates(found, "sex") == {"female": (1, 1), "unknown": (1, 2)}
    assert sorted(rates(found, "operator").values()) == [(1, 1), (1, 2)]
    assert found["cohorts"][0]["patients"] == 2
    assert stats(*theirs, *late, *early)["cohorts"] == found["cohorts"]


@pytest.mark.requirement("REP-014")
def test_an_erasure_reaches_an_earlier_bundle(ledger, tmp_path):
    add(ledger, GOOD)
    before = export(ledger, tmp_path / "before.zip", "--covariates")
    qgate("log", "erase", "--subject", "S1", "--yes")
    after = export(ledger, tmp_path / "after.zip", "--covariates")
    assert rates(stats(), "sex") == rates(stats(*after, *before), "sex") == {"unknown": (1, 1)}


@pytest.mark.requirement("REP-014")
def test_evidence_that_fails_gives_no_figures(ledger, tmp_path):
    failed = add(ledger, FAINT)
    fork = Ledger(shutil.copytree(ledger.state.folder, tmp_path / "fork"))
    add(ledger, FAINT)
    add(fork, GOOD)
    sound, forked = export(ledger, tmp_path / "a.zip"), export(fork, tmp_path / "fork.zip")
    stranger = export(Ledger(tmp_path / "stranger"), tmp_path / "stranger.zip")[0]
    with zipfile.ZipFile(sound[0]) as old, zipfile.ZipFile(tmp_path / "cut.zip", "w") as new:
        for name in old.namelist():
            lines = old.read(name).splitlines(keepends=True)
            new.writestr(name, b"".join(each for each in lines if b'"index":1,' not in each))
    sql(ledger.state, "DELETE FROM entries WHERE id = ?", failed.id)
    for arguments, words in (
        ([], "entry 1: it is missing"),
        ([*sound, tmp_path / "cut.zip"], f"entry 1: in {tmp_path / 'cut.zip'}, it is missing"),
        ([*sound, stranger], "no key that you brought"),
        ([*sound, *forked], "another bundle of this log has a different one"),
    ):
        result = qgate("stats", *arguments, "--out", tmp_path / "figures.csv")
        assert (result.exit_code, words in result.stdout) == (1, True), result.output
        assert not (tmp_path / "figures.csv").exists()


@pytest.mark.requirement("REP-014")
@pytest.mark.parametrize("narrowed", [[], ["--policy", "none"]])
def test_two_histories_of_one_log_are_refused_at_the_entry_where_they_part(
    ledger, tmp_path, narrowed
):
    add(ledger, GOOD)
    qgate("log", "backup", tmp_path / "backup")
    lost = add(ledger, FAINT)
    before = export(ledger, tmp_path / "before.zip")
    qgate("log", "restore", tmp_path / "backup", "--state", tmp_path / "restored")
    add(restored := Ledger(tmp_path / "restored"), GOOD)  # No two decisions share a position.
    after = export(restored, tmp_path / "after.zip")
    for order in ((*before, *after), (*after, *before)):
        result = qgate("stats", *order, *narrowed, "--json")
        fault = json.loads(result.stdout)["fault"]
        assert (result.exit_code, fault["code"], fault["entry"]) == (1, "rewritten", lost.index)
        assert "part here," in fault["message"]


@pytest.mark.requirement("REP-014")
def test_histories_that_share_no_later_entry_are_told_apart_by_their_proofs(ledger, tmp_path):
    for _ in range(3):
        ledger.record_event("start")
    fork = Ledger(shutil.copytree(ledger.state.folder, tmp_path / "fork"))
    for log, events in ((ledger, 4), (fork, 7)):
        for _ in range(events):
            log.record_event("start")
        add(log, GOOD)
    ours = export(ledger, tmp_path / "ours.zip", "--subject", "S1")
    result = qgate("stats", *ours, *export(fork, tmp_path / "theirs.zip", "--subject", "S1"))
    assert result.exit_code == 1
    assert "entry 7: " in result.stdout
    assert "not before entry 4" in result.stdout
    assert stats(*ours, *export(ledger, tmp_path / "whole.zip"))["cohorts"]


@pytest.mark.requirement("REP-014")
def test_amendments_count_in_a_log_and_in_an_export_of_a_period_or_a_subject(ledger, tmp_path):
    practice, mistyped, _ = add(ledger, FAINT), add(ledger, GOOD, "S11"), add(ledger, GOOD)
    until = ledger.record_event("start").entry.time
    ledger.void(practice.id, "practice")
    ledger.correct(mistyped.id, "S1", "mistyped")
    for arguments in (
        ["--until", until],
        export(ledger, tmp_path / "period.zip", "--until", until),
        export(ledger, tmp_path / "subject.zip", "--subject", "S1"),
    ):
        found = stats(*arguments)
        assert (found["voided"], found["cohorts"][0]["patients"]) == (1, 1)
        assert rates(found, "operator") == {"nurse": (2, 2)}


@pytest.mark.requirement("REP-014")
@pytest.mark.parametrize("wrong", [0, 1])
def test_reused_samples_raise_an_alert_until_either_take_is_voided(ledger, wrong):
    _, reused = pair = [take(ledger, subject, seed=1) for subject in ("S1", "S2")]
    (alert,) = stats()["cohorts"][0]["alerts"]
    assert (alert["code"], reused.id[:12] in alert["message"]) == ("duplicate_samples", True)
    ledger.void(pair[wrong].id, "the wrong file")
    assert stats()["cohorts"][0]["alerts"] == []


@pytest.mark.requirement("REP-014")
def test_takes_on_a_compromised_key_are_never_counted(ledger):
    add(ledger, FAINT)
    doubtful = add(ledger, GOOD)
    qgate("keys", "compromised", ledger.state.own_keys()[0].id, "--from", doubtful.index)
    assert qgate("stats").exit_code == 1
    found = stats("--allow-compromised")
    assert (rates(found, "sex"), found["sources"][0]["distrusted"]) == ({"female": (0, 1)}, 1)


@pytest.mark.requirement("REP-011")
def test_a_period_or_a_policy_narrows_the_takes(ledger):
    add(ledger, FAINT)
    time = add(ledger, GOOD).entry.time
    assert rates(stats("--since", time), "sex") == {"female": (1, 1)}
    assert rates(stats("--until", time, "--policy", "screening"), "sex") == {"female": (0, 1)}
    for form in ("text", "html"):
        assert "No decision was found" in qgate("stats", "--policy", "x", "--format", form).stdout


@pytest.mark.requirement("REP-007")
def test_names_stay_text_in_a_spreadsheet_a_page_and_a_terminal(ledger):
    names = ["=1+1", "+1", "-1", "@A1", " =1", "\uff1d1", "a;=1", 'a;"=1', 'a",=1', "chloé", MARKUP]
    for name in names:
        sign(ledger, *staged(GOOD), site=name, actor=name, subject=name)
    table = qgate("stats", "--format", "csv").stdout_bytes.decode("utf-8-sig")
    for separator in ",;":
        cells = [
            cell for row in csv.reader(io.StringIO(table), delimiter=separator) for cell in row
        ]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@\uff1d"))]
    groups = {row["group"] for row in csv.DictReader(io.StringIO(table))}
    assert {"'=1+1", "chloé", 'a",=1', MARKUP} <= groups
    page = Page(qgate("stats", "--format", "html").stdout)
    assert (MARKUP in page.text, page.find("img")) == (True, [])
    assert MARKUP in qgate("stats").stdout


@pytest.mark.requirement("REP-007")
def test_a_sensors_name_stays_text_in_a_spreadsheet_and_a_terminal(ledger):
    recording, assessment, *rules = staged(GOOD)
    name = "=1+1[red]\x1b[2J"

    def renamed(first, *others):
        return (first.model_copy(update={"name": name}), *others)

    chosen = {"selected_sensor": name, "sensors": renamed(*assessment.sensors)}
    recording = replace(recording, channels=renamed(*recording.channels))
    sign(ledger, recording, assessment.model_copy(update=chosen), *rules)
    table = qgate("stats", "--format", "csv").stdout_bytes.decode("utf-8-sig")
    sensors = {row["sensor"][:5] for row in csv.DictReader(io.StringIO(table))}
    assert "'=1+1" in sensors
    assert "=1+1[" not in sensors
    assert r"=1+1[red]\x1b[2J" in qgate("stats").stdout


@pytest.mark.requirement("REP-014")
def test_each_mistake_is_named(ledger, tmp_path):
    (key := tmp_path / "key.pem").write_text(ledger.state.own_keys()[0].pem)
    for arguments, words in (
        (["a.zip"], "--key"),
        ([ledger.state.folder, "--key", key], "use --state"),
        (["--state", tmp_path / "nowhere"], "There is no log"),
        (["--since", "2030-01-02", "--until", "2020-01-01"], "ends before it starts"),
        (["--json", "--format", "csv"], "not both"),
    ):
        result = qgate("stats", *arguments)
        assert (result.exit_code, words in result.stderr) == (2, True), result.output
