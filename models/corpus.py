"""The public data sets, read as their PhysioNet downloads lay them out, in WAV or FLAC."""

import csv
import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray
from scipy.io import loadmat

from device_io.errors import InputError
from device_io.simulator.heart import Segment
from qgate.gate.segmentation.sections import STATES

RATE_HZ = 2000
Split = Literal["train", "validation", "test"]
COPIES = frozenset({"e00833", "e00844", "e00989", "e01442", "e01490"})
"""Left out, since each shares samples with a recording of a later split: see `models.overlaps`."""


@dataclass(frozen=True)
class Record:
    """One recording, and what its data set's authors say about it."""

    path: Path
    source: str
    """`circor`, a CinC subset from `a` to `e`, or the kind of a sound that is not a heart."""
    group: str
    """The person, or the nearest thing to one."""
    segments: tuple[Segment, ...] = ()
    usable: bool = True
    facts: dict[str, str] = field(default_factory=dict)

    def audio(self) -> NDArray[np.float32]:
        samples, rate_hz = soundfile.read(self.path, dtype="float32", always_2d=True)
        return np.asarray(soxr.resample(samples[:, 0], rate_hz, RATE_HZ))


def data_folder() -> Path:
    folder = Path(os.environ.get("QGATE_DATA", ""))
    if not (folder / "circor").is_dir():
        raise InputError(
            "no_data", "Set QGATE_DATA to the folder of data sets described in models/README.md."
        )
    return folder


def split_of(data_set: str, group: str) -> Split | None:
    """Split by person. Groups under 15 are kept back from all development."""
    bucket = int(hashlib.sha256(f"{data_set}:{group}".encode()).hexdigest(), 16) % 100
    if bucket < 15:
        return None
    return "test" if bucket < 30 else "validation" if bucket < 40 else "train"


def circor(data: Path, split: Split) -> Iterator[Record]:
    patients = {row["Patient ID"]: row for row in _rows(data / "circor/training_data.csv")}
    for path in _audio_files(data / "circor/training_data"):
        number, site = path.stem.split("_")[:2]
        patient = patients[number]
        visits = (number, patient["Additional ID"].removesuffix(".0"))
        group = min((visit for visit in visits if visit.isdigit()), key=int)
        if split_of("circor", group) != split:
            continue
        murmur = patient["Murmur"].lower()
        if murmur == "present" and site not in patient["Murmur locations"].split("+"):
            murmur = "at another site"
        facts = {
            "age": patient["Age"].lower().replace("nan", "unknown"),
            "sex": patient["Sex"].lower(),
            "site": site,
            "murmur": murmur,
            "systolic_murmur": patient["Systolic murmur timing"],
            "diastolic_murmur": patient["Diastolic murmur timing"],
        }
        yield Record(path, "circor", group, _circor_segments(path.with_suffix(".tsv")), facts=facts)


def cinc(data: Path, split: Split) -> Iterator[Record]:
    notes = data / "cinc2016/annotations"
    rows = _rows(notes / "Online_Appendix_training_set.csv")
    appendix = {row["Challenge record name"]: row for row in rows}
    for subset in "abcde":
        folder = f"training-{subset}"
        reference = (notes / "updated" / folder / "REFERENCE_withSQI.csv").read_text()
        grades = {row[0]: row[1:] for row in csv.reader(reference.split())}
        for path in _audio_files(data / "cinc2016" / folder):
            group = _cinc_group(path.stem, appendix[path.stem])
            if split_of("cinc2016", group) != split or path.stem in COPIES:
                continue
            diagnosis, usable = grades[path.stem]
            labels = notes / "hand_corrected" / f"{folder}_StateAns" / f"{path.stem}_StateAns.mat"
            facts = {
                "class": "abnormal" if diagnosis == "1" else "normal",
                "diagnosis": appendix[path.stem]["Diagnosis"],
                "sex": {"M": "male", "F": "female"}.get(appendix[path.stem]["Gender"], "unknown"),
            }
            segments = _cinc_segments(labels, soundfile.info(path).duration)
            yield Record(path, subset, group, segments, usable == "1", facts)


def not_heart(data: Path, split: Split) -> Iterator[Record]:
    """Everyday sounds, split by ESC fold, and a manikin's lungs, split by kind of sound."""
    by_fold = {"1": "train", "2": "train", "3": "validation", "4": "test"}
    by_sound = {"W": "test", "R": "test", "PR": "validation"}
    for path in _audio_files(data / "not_heart/esc10"):
        if by_fold.get(path.name[0]) == split:
            yield Record(path, path.parent.name, path.stem.split("-")[1], usable=False)
    for path in _audio_files(data / "not_heart/lung"):
        if by_sound.get(path.stem.split("_")[1], "train") == split:
            yield Record(path, "lung", path.stem, usable=False)


def interference(data: Path, split: Split) -> Iterator[Record]:
    """Speech, music, machines and ambience. Files of each kind are dealt to the splits in turn."""
    turns: tuple[Split, ...] = ("train", "test", "train", "validation", "train")
    for path in _audio_files(data / "interference"):
        kind, number = path.stem.split("_")
        if turns[(int(number) - 1) % len(turns)] == split:
            yield Record(path, kind, path.stem, usable=False)


def voices(data: Path, split: Split) -> Iterator[Record]:
    """Crying babies, split by the phone that recorded them, and speech, split by its words."""
    for row in _rows(data / "voices/splits.csv"):
        if row["split"] == split:
            path = data / "voices" / row["file"]
            yield Record(path, row["kind"], f"voices-{path.stem}", usable=False)


def other_sounds(data: Path, split: Split) -> list[Record]:
    """Every recording that holds no heart."""
    return [record for read in (not_heart, interference, voices) for record in read(data, split)]


def eko(data: Path) -> Iterator[Record]:
    """Unlabelled takes from an Eko CORE 500, which may all be of one person. For measuring only."""
    for path in _audio_files(data / "eko"):
        yield Record(path, "eko", "eko")


def left_out(data: Path) -> Iterator[Record]:
    """Half of CinC subset f, from a stethoscope unlike the others. No weight is fitted on it."""
    for row in _rows(data / "left_out/labels.csv"):
        (path,) = _audio_files(data / "left_out", row["record"])
        yield Record(path, "f", path.stem, usable=row["usable"] == "1", facts=row)


def manikin(data: Path) -> Iterator[Record]:
    """A clinical manikin's hearts, through a real stethoscope. No weight is fitted on them."""
    for row in _rows(data / "manikin/labels.csv"):
        (path,) = _audio_files(data / "manikin", row["record"])
        yield Record(path, "manikin", path.stem, facts=row)


def _audio_files(folder: Path, stem: str = "*") -> list[Path]:
    return sorted(path for path in folder.rglob(f"{stem}.*") if path.suffix in {".wav", ".flac"})


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="latin-1", newline="") as file:
        return [{k.strip(): v.strip() for k, v in row.items()} for row in csv.DictReader(file)]


def _circor_segments(path: Path) -> tuple[Segment, ...]:
    """State 0 is unlabelled. A few files are out of order or hold empty rows."""
    rows = [line.split() for line in path.read_text().splitlines()]
    segments = [
        (float(row[0]), float(row[1]), STATES[int(row[2]) - 1])
        for row in rows
        if len(row) == 3 and row[2] in {"1", "2", "3", "4"}
    ]
    return tuple(sorted(segment for segment in segments if segment[0] < segment[1]))


def _cinc_segments(path: Path, duration_s: float) -> tuple[Segment, ...]:
    """Each row starts a state, at a sample counted from 1. `(N` and `N)` bracket noise."""
    rows = np.atleast_2d(loadmat(path, simplify_cells=True)["state_ans"])
    starts = [((int(sample) - 1) / RATE_HZ, str(state).lower()) for sample, state in rows]
    return tuple(
        (start_s, end_s, state)
        for (start_s, state), (end_s, _) in pairwise([*starts, (duration_s, "")])
        if state in STATES and start_s < end_s
    )


def _cinc_group(name: str, row: dict[str, str]) -> str:
    person = {
        "a": re.split("S", row["Original record name"])[0],
        "b": row["Subject ID"],
        "e": row["# Raw record"],
    }.get(name[0])
    return f"{name[0]}-{person}" if person else name
