"""The auditor's commands, as they are typed."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
from typer.testing import CliRunner

from qgate.cli.main import app
from tests.evidence.clinic import decision, kinds, record, sql


def qgate(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == code, result.output
    assert "a fault in qgate" not in result.output
    return result


def lines(line, code=0):
    return [json.loads(each) for each in qgate(line, code).stdout.splitlines()]


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def key(ledger):
    Path("key.pem").write_text(qgate("keys public").stdout)


@pytest.fixture
def checked():
    """A file that has been through `qgate check`, and the key that signed its record."""
    soundfile.write("take.wav", decision(0)[0].samples, 2000)
    Path("key.pem").write_text(qgate("keys public").stdout)
    (line,) = lines("check take.wav --json --out out --subject P1", code=1)
    return line["record_id"]


@pytest.mark.requirement("EVID-002")
def test_a_record_and_its_recording_verify_with_no_state(checked, state_dir):
    shutil.rmtree(state_dir)
    command = f"verify out/{checked}.dsse.json --key key.pem --recording take.wav"
    assert "VERIFIED" in qgate(command).stdout
    assert lines(f"{command} --json")[0]["recordings"] == {"take.wav": "file-1"}
    Path("take.wav").write_bytes(Path("take.wav").read_bytes()[:-1] + b"\x7f")
    assert lines(f"{command} --json", code=1)[0]["fault"]["code"] == "wrong_recording"
    assert not state_dir.exists()


@pytest.mark.requirement("EVID-002")
def test_nothing_verifies_by_default(checked):
    assert "--key" in qgate(f"verify out/{checked}.dsse.json", code=2).stderr
    Path("other.pem").write_text(qgate("keys public --state other").stdout)
    assert "FAILED" in qgate(f"verify out/{checked}.dsse.json --key other.pem", code=1).stdout
    assert "no log" in qgate("log verify --state mistyped", code=2).stderr
    assert not Path("mistyped").exists()


@pytest.mark.requirement("EVID-012")
def test_replay_from_the_log_or_a_bundle_changes_nothing(checked, state_dir):
    qgate("log export b.zip --audio")
    before = (state_dir / "log.sqlite").read_bytes()
    for source in (checked[:8], f"out/{checked}.dsse.json", "--all --bundle b.zip --key key.pem"):
        (line,) = lines(f"replay {source} --json")
        assert (line["record_id"], line["outcome"]) == (checked, "identical")
    assert "WOULD FAIL" in qgate(f"replay {checked} --policy murmur").stdout
    assert (state_dir / "log.sqlite").read_bytes() == before


@pytest.mark.requirement("EVID-012")
def test_replay_shows_a_difference_and_passes_over_what_was_erased(ledger):
    gone, kept = record(ledger, 0, subject="A"), record(ledger, 1, subject="B")
    qgate("log erase --subject A --yes")
    assert "erased the samples" in qgate(f"replay {gone.id}", code=2).stderr
    shown = qgate("replay --all", code=1).stdout
    assert f"DIFFERENT  {kept.id}" in shown
    assert "window_s" in shown
    assert "1 erased, 1 different" in shown


@pytest.mark.requirement("EVID-005")
@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ("", [0, 1, 2, 3, 4, 5, 6]),
        ("--subject B", [2, 4, 6]),
        ("--since 2030-01-03 --until 2030-01-04", [2, 3]),
        ("--until 2030-01-03T01:00+02:00", [0, 1]),
        ("--kind log_created --actor qgate", [0]),
        ("--verdict fail --site mitral --subject A", [1, 3, 5]),
        ("--verdict pass", []),
        ("--device patch-6", []),
        ('--subject "\' OR 1 --"', []),
    ],
)
def test_listing(records, filters, expected):
    assert [line["index"] for line in lines(f"log list --json {filters}")] == expected


@pytest.mark.requirement("EVID-005")
def test_listing_by_reason(signed):
    reason = decision(0)[1].reasons[0]
    assert lines(f"log list --json --reason {reason}")[0]["record_id"] == signed.id
    assert lines(f"log list --json --reason {reason[:-1]}") == []


@pytest.mark.requirement("EVID-005")
def test_show_gives_the_record_and_audio_back(signed):
    assert json.loads(qgate(f"log show {signed.id[:6]} --out out").stdout)["actor"] == "nurse"
    assert Path(f"out/{signed.id}.dsse.json").read_bytes() == signed.envelope
    assert Path(f"out/{signed.id}.wav").read_bytes() == signed.audio


@pytest.mark.requirement("EVID-008")
def test_an_altered_entry_is_named_and_the_rest_still_listed(state, records):
    sql(state, "UPDATE entries SET verdict = 'pass' WHERE position = 2")
    assert "entry 2: its verdict column says 'pass'" in qgate("log verify", code=1).stdout
    assert [line["index"] for line in lines("log list --json", code=1)] == [0, 1, 3, 4, 5, 6]


@pytest.mark.requirement("EVID-009")
def test_export_then_verify_and_read_offline(state, records, key):
    Path("kept.txt").write_bytes(qgate("log checkpoint").stdout_bytes)
    Path("heard.wav").write_bytes(records[1].audio)
    assert "in it: 3" in qgate("log export b.zip --subject B --checkpoint kept.txt").stdout
    assert "exists" in qgate("log export b.zip", code=2).stderr
    shutil.rmtree(state.folder)
    command = "verify b.zip --key key.pem --checkpoint kept.txt"
    assert records[1].id in qgate(f"{command} --recording heard.wav").stdout
    summary, *listed = lines(f"{command} --list --json")
    assert summary["export"]["selection"]["subject"] == "B"
    assert [each["subject"] for each in listed if each["kind"] == "decision"] == ["B"] * 3


@pytest.mark.requirement("EVID-011")
def test_rotation_and_compromise(ledger, signed, key):
    Path("old.json").write_bytes(signed.envelope)
    qgate("keys rotate")
    assert qgate("keys public").stdout != Path("key.pem").read_text()
    Path("all.pem").write_text(qgate("keys public --all").stdout)
    qgate("verify old.json --key all.pem")
    qgate("log verify --key key.pem")
    first = lines("keys list --json")[0]["key_id"]
    qgate(f"keys compromised {first} --from 1")
    assert "compromised from entry 1" in qgate("keys list").stdout
    assert qgate("keys public --all").stdout == qgate("keys public").stdout
    assert lines("log verify --json", code=1)[0]["fault"]["entry"] == 1
    assert "rest on a compromised key" in qgate("log verify --allow-compromised").stderr


@pytest.mark.requirement("EVID-013")
def test_erasing_needs_a_yes_and_respects_age(checked):
    assert "match: 1" in qgate("log erase --older-than 0", code=2).stderr
    assert "erased: 0" in qgate("log erase --older-than 1 --yes").stdout
    assert "erased: 1" in qgate("log erase --older-than 0 --yes").stdout
    assert lines("log verify --json")[0]["kinds"]["erasure"] == 1


@pytest.mark.requirement("EVID-014")
def test_backup_and_restore(checked):
    qgate("log backup copy")
    qgate("log restore copy --state new --key key.pem")
    qgate("log verify --state new --key key.pem")
    assert "IDENTICAL" in qgate(f"replay {checked} --state new").stdout


SAVED_AS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "through an OEM console": lambda text: text.encode().decode("cp437").encode("utf-16"),
    "pasted": lambda text: ("\n  " + text.rstrip().replace("\n", " \n  ")).encode(),
}


@pytest.mark.requirement("EVID-016")
@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_key_or_checkpoint_is_the_same_however_saved(signed, save):
    Path("key.pem").write_bytes(save(qgate("keys public").stdout))
    Path("kept.txt").write_bytes(save(qgate("log checkpoint").stdout))
    assert "at size 2" in qgate("log verify --key key.pem --checkpoint kept.txt").stdout


@pytest.mark.requirement("EVID-016")
@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("verify absent.json --key key.pem", 2, "absent.json"),
        ("verify . --key key.pem", 2, "directory"),
        ("verify empty --key key.pem", 1, "not a DSSE envelope"),
        ("verify huge --key key.pem", 1, "larger than any record"),
        ("verify broken.zip --key key.pem", 1, "ZIP file is damaged"),
        ("verify empty --key empty", 2, "no PEM key"),
        ("verify empty --key private.pem", 2, "a private key"),
        ("verify empty --key huge", 2, "too large"),
        ("log verify --checkpoint key.pem", 1, "not a signed tree head"),
        ("log list --since yesterday", 2, "not a time"),
        ("log list --until 2027-02-30", 2, "not a time"),
        ("log list --subject \udcff", 2, "not UTF-8"),
        ("log show 0000000", 2, "no record"),
        ("log erase --yes", 2, "Say what to erase"),
        ("log export b.zip --since 2031-01-01 --until 2030-01-01", 2, "ends before"),
        ("log restore absent --state new", 2, "no log"),
        ("log backup empty", 2, "Check the path"),
        ("keys rotate --pkcs11-token a", 2, "--pkcs11-module"),
        ("replay absent.json", 2, "absent.json: No such file"),
        ("replay", 2, "--all"),
        ("replay --all --bundle broken.zip", 2, "--key"),
    ],
)
def test_bad_input_gets_a_clear_answer_and_logs_nothing(state, key, line, code, words):
    Path("empty").touch()
    Path("broken.zip").write_bytes(b"PK\3\4 and no more")
    with Path("huge").open("wb") as file:
        file.truncate(2**25)
    shutil.copy(state.keyring.files()[0], "private.pem")
    assert words in qgate(line, code).output
    assert kinds(state) == ["log_created"]


@pytest.mark.requirement("EVID-016")
def test_text_stays_text(ledger, key):
    subject = "[bold]x[/nothing] :smile: \u202e"
    made = record(ledger, subject=subject)
    Path("r.json").write_bytes(made.envelope)
    for line in ("log list", "verify r.json --key key.pem"):
        assert r"[bold]x[/nothing] :smile: \u202e" in qgate(line).stdout
    Path("r.json").write_bytes(made.envelope.replace(b'"keyid":"', rb'"keyid":"\u001b[2J'))
    assert "\x1b" not in qgate("verify r.json --key key.pem", code=1).output


@pytest.mark.requirement("EVID-002")
def test_verifying_loads_no_numeric_library(signed, key):
    Path("r.json").write_bytes(signed.envelope)
    script = "import sys; sys.modules['numpy'] = None; from qgate.cli.main import main; main()"
    command = [sys.executable, "-c", script, "verify", "r.json", "--key", "key.pem"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0


@pytest.mark.requirement("EVID-016")
def test_a_reader_that_goes_away_is_not_blamed_on_the_log(signed):
    command = [sys.executable, "-c", "from qgate.cli.main import main; main()", "log", "list"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as listing:
        listing.stdout.close()
        assert listing.stderr.read() == b""
