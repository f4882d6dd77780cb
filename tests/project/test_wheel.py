import os
import shutil
import zipfile

import pytest

from qgate.build import build_digest
from tests.project.miniature import ROOT, python

LEGAL = ("LICENSE", "NOTICE")
SOURCES = ("pyproject.toml", "README.md", ".gitignore", "qgate", "device_io")
FORCED_IN = ("models/released", "deploy/qgate.service")


def build(folder, **environment):
    python(folder, "hatchling", "build", "--target", "wheel", **environment).check_returncode()
    (wheel,) = (folder / "dist").iterdir()
    return wheel


@pytest.mark.requirement("PROJ-012", "PROJ-061", "EVID-040")
def test_two_builds_give_the_same_bytes_with_the_licence_and_the_checkouts_digest(tmp_path):
    first = tmp_path / "first"
    for name in SOURCES + FORCED_IN + LEGAL:
        (first / name).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, first / name)
    second = shutil.copytree(first, tmp_path / "else/where", ignore=lambda *_: ["__pycache__"])
    for path in second.rglob("*"):
        os.utime(path, (10**9, 10**9))
        path.chmod(path.stat().st_mode & 0o700)

    wheel = build(first, TZ="UTC", PYTHONHASHSEED="1")

    assert wheel.read_bytes() == build(second, TZ="EAST-9", PYTHONHASHSEED="2").read_bytes()
    with zipfile.ZipFile(wheel) as archive:
        assert any(name.endswith("segmenter.onnx") for name in archive.namelist())
        assert {member.date_time[:3] for member in archive.infolist()} == {(2020, 2, 2)}
        about = wheel.name.removesuffix("-py3-none-any.whl") + ".dist-info"
        assert b"License-Expression: Apache-2.0" in archive.read(f"{about}/METADATA")
        for name in LEGAL:
            assert archive.read(f"{about}/licenses/{name}") == (ROOT / name).read_bytes()
        archive.extractall(tmp_path / "installed")
    assert build_digest(tmp_path / "installed") == build_digest()
