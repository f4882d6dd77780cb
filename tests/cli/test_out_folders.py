from pathlib import Path

import pytest
import soundfile

from device_io.simulator import Scene, simulate
from tests.command import json_lines, qgate

pytestmark = pytest.mark.requirement("CLI-005")


def test_whoever_watches_for_a_record_finds_its_audio_already_there(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "take.wav", simulate(Scene(duration_s=8)).recording.samples, 2000)
    appeared, rename = {"checked": [], "shown": []}, Path.replace

    def watched(path, target):
        appeared.get(target.parent.name, []).append(target.suffix)
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", watched)
    checked = qgate("check", tmp_path / "take.wav", "--json", "--out", tmp_path / "checked")
    qgate("log", "show", json_lines(checked)[0]["record_id"], "--out", tmp_path / "shown")

    assert appeared == {"checked": [".wav", ".json"], "shown": [".wav", ".wav", ".json"]}
