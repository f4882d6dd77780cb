import numpy as np
import pytest
import scipy.io

from device_io.files import find_recordings
from device_io.files.folders import list_folder
from tests.files.samples import WRITERS

pytestmark = pytest.mark.requirement("FILE-009")


def found_in(folder):
    return [path.relative_to(folder).as_posix() for path in find_recordings(folder)]


def test_each_recording_is_found_once_among_labels_headers_and_notes(tmp_path):
    recordings = {"2.wav": "wav", "10.WAV": "wav", "both.wav": "wav", "moved.flac": "flac"}
    recordings |= {"site/no extension": "tdms", "site/take.csv": "table", "site/take.mat": "matlab"}
    others = {
        "2.hea": "2 1 8000 24000\n2.wav 16+44 1 16 0 0 0 0 AV\n",
        "2.tsv": "".join(f"{n / 8}\t{(n + 1) / 8}\t{n % 4 + 1}\n" for n in range(900)),
        "2.txt": "2 1 4000\nAV 2.hea 2.wav 2.tsv\n#Age: Child\n",
        "both.hea": "both 2 8000 9\nboth.wav 16+44\nboth.dat 16\n",
        "both.dat": "\0\1" * 9,
        "moved.hea": "moved 1 8000 24000\nmoved.wav 16+44\n",
        "REFERENCE.csv": "".join(f"e{n:05},{n % 2 * 2 - 1}\n" for n in range(3000)),
        "RECORDS": "".join(f"e{n:05}\n" for n in range(3000)),
        "._2.wav": "\0\5\x16\7",
        "site/take.tdms_index": "TDSh" + "\0" * 40,
    }
    (tmp_path / "site").mkdir()
    for name, case in recordings.items():
        WRITERS[case](tmp_path / name)
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    scipy.io.savemat(tmp_path / "2_StateAns.mat", {"state_ans": np.array([[1, "S1"]], object)})

    assert found_in(tmp_path) == [
        "2.wav",
        "10.WAV",
        "both.hea",
        "moved.flac",
        "site/no extension",
        "site/take.csv",
        "site/take.mat",
    ]
    passed_over = {e.path.name for e in list_folder(tmp_path) if e.passed_over}
    listed = {path.name for path in tmp_path.rglob("*.*")} | {"RECORDS", "no extension"}
    read = {name.rpartition("/")[2] for name in found_in(tmp_path)} | {"both.wav", "both.dat"}
    assert passed_over == listed - read


def test_a_damaged_recording_is_not_passed_over(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "lost.hea").write_text("lost 1 2000 9\nlost.dat 16\n")
    (tmp_path / "page.mp3").write_text("<html>Not found</html>")
    (tmp_path / "take.csv").write_text("512\n" * 2000 + "oops\n" + "512\n" * 2000)
    (tmp_path / "voice").write_bytes(b"#!AMR\n" + bytes(99))
    assert found_in(tmp_path) == ["empty.wav", "lost.hea", "page.mp3", "take.csv", "voice"]


def test_real_folders_give_their_recordings_and_nothing_else(data_dir):
    assert found_in(data_dir / "cinc2016/annotations/updated") == []
    suffixes = [path.suffix for path in find_recordings(data_dir / "pcg_ecg")]
    assert suffixes == [".mat"] * 3 + [".hea"] * 20
    folder = data_dir / "circor"
    assert set(find_recordings(folder)) == set(folder.rglob("*.flac"))
