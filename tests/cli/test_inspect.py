"""What the command line and the record say of how a file was read."""

import numpy as np
import pytest
import soundfile

from tests.command import json_lines, logged, qgate
from tests.files.layouts import labchart, save_text

pytestmark = pytest.mark.requirement("FILE-013")

PCG, ECG = np.random.default_rng(0).normal(size=(2, 4000))


@pytest.fixture
def take(tmp_path):
    return save_text(tmp_path / "take.txt", labchart(PCG, ECG, titles=("Resp", "[bold]PCG\x1b")))


def test_inspect_shows_the_rate_each_signal_and_what_was_left_out(take, state_dir):
    result = qgate("inspect", take)

    lines = [" ".join(line.split()) for line in result.stdout.splitlines() if line.strip()]
    assert lines[1:] == [
        "Format table, from LabChart",
        "Rate 1000 Hz, from a rate stated in the file",
        "Length 4.0 s, 4,000 samples",
        "# Signal Read as Samples Rate Unit Group",
        "1 Resp left out 4,000 1000 Hz V block 1",
        r"2 [bold]PCG\x1b heart sound 4,000 1000 Hz Pa block 1",
        "Left out Resp: it is neither a sound, an ECG nor a pulse",
    ]
    assert (result.exit_code, state_dir.exists()) == (0, False)


def test_inspect_lists_the_signals_of_a_file_that_is_refused_so_that_one_can_be_chosen(tmp_path):
    path = save_text(tmp_path / "take.txt", labchart(PCG, ECG) * 2)

    refused = qgate("inspect", path, "--json")
    chosen = qgate("inspect", path, "--json", "--channels", "block 2")

    (line,) = json_lines(refused)
    assert (refused.exit_code, line["error"]["code"]) == (2, "ambiguous")
    assert [signal["group"] for signal in line["signals"]] == ["block 1"] * 2 + ["block 2"] * 2
    (line,) = json_lines(chosen)
    assert [signal["role"] for signal in line["signals"]] == [None, None, "ecg", "pcg"]
    assert (chosen.exit_code, line["duration_s"], line["error"]) == (0, 4, None)


def test_check_says_what_it_read_and_the_record_holds_it(take):
    outputs = [qgate("check", take), qgate("check", take, take), qgate("check", take, "--json")]

    for result in outputs:
        assert "LabChart table, 4.0 s at 1000 Hz from a rate stated in the file" in result.output
        assert "left out: Resp" in result.output
    reading = logged("decision")[0]["recording"]["origin"]["reading"]
    assert (reading["exporter"], reading["rate_source"]) == ("LabChart", "stated")
    assert [(signal["role"], signal["unit"]) for signal in reading["signals"]] == [("pcg", "Pa")]
    assert [item["name"] for item in reading["left_out"]] == ["Resp"]


@pytest.mark.requirement("FILE-009")
def test_what_a_folder_passed_over_is_counted_and_named(tmp_path):
    soundfile.write(tmp_path / "take.wav", PCG / 9, 1000)
    for number in range(22):
        (tmp_path / f"note{number}.txt").write_text("Seen today.")

    checked = qgate("check", tmp_path, "--json", "--no-record")
    listed = json_lines(qgate("inspect", tmp_path, "--json"))

    assert len(json_lines(checked)) == 1
    assert "passed over 22 file(s)" in checked.stderr
    assert "note19.txt and 2 more" in checked.stderr
    assert [line["source"] for line in listed if "passed_over" in line] == [
        str(tmp_path / f"note{number}.txt") for number in range(22)
    ]
