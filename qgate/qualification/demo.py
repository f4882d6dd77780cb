"""A small simulated study, to try `qgate qualify` on."""

from itertools import product
from pathlib import Path

import numpy as np
import soundfile

from device_io.errors import InputError
from device_io.profiles import load_profile
from device_io.simulator import Heart, Scene, simulate
from qgate.qualification.study import NO_HEART, UNUSABLE, USABLE

DEVICE = "patch-6"
_BMIS = (21, 23, 24, 27, 29, 33)


def make_study(folder: Path) -> Path:
    """Write three takes at each of two sites of six people, and give the path of their table."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("bad_options", f"{folder} is not an empty folder. Name a new one.")
    folder.mkdir(parents=True, exist_ok=True)
    patch, rng = load_profile(DEVICE), np.random.default_rng(0)
    lines = ["file,subject,site,repeat,sex,bmi,group,label"]
    for seed, (person, site, repeat) in enumerate(product(range(6), ("aortic", "mitral"), "123")):
        label = {4: NO_HEART, 8: UNUSABLE}.get(seed % 9, USABLE)
        background = 0.4 if label == UNUSABLE else _BMIS[person] ** 2 * rng.uniform(3e-5, 1.2e-4)
        heart = None if label == NO_HEART else Heart(60 + 8 * person)
        x_mm, y_mm = rng.normal(0, 25, 2)
        scene = Scene(patch.channels, patch.rate_hz, 10, heart, (x_mm, y_mm), background)
        name, sex = f"take-{seed + 1:02}.flac", ("female", "male")[person % 2]
        soundfile.write(
            folder / name, simulate(scene, seed).recording.samples, round(patch.rate_hz)
        )
        lines.append(
            f"{name},S-{person + 1},{site},{repeat},{sex},{_BMIS[person]},simulated,{label}"
        )
    (folder / "study.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
    return folder / "study.csv"
