"""Is a real ECG, added as an unnamed channel, ever taken for heart sound?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal
from scipy.io import loadmat

from models import corpus
from models.corpus import RATE_HZ
from validation.figures import Section, rate
from validation.setting import Setting

_WFDB_MISSING = -32768

Wave = NDArray[np.float64]


def study(setting: Setting) -> Iterator[Section]:
    paths = sorted((setting.data / "pcg_ecg/ephnogram").glob("*.mat"))
    if setting.split == "test":
        paths += sorted((setting.data / "pcg_ecg/wfdb").glob("*.dat"))
    people = {record.path.stem: record.group for record in corpus.cinc(setting.data, setting.split)}
    chosen = [
        (people.get(path.stem, path.stem), name == "1")
        for path, names in zip(
            paths[:: setting.every], setting.each(_selections, paths), strict=True
        )
        for name in names
    ]
    yield Section(
        title="An ECG among the sensors",
        method="Each real ECG is given as recorded and after a 20 Hz high-pass, as a heart-sound "
        "amplifier would pass it. Each of those is given beside its own heart sound, beside that "
        "sound buried in noise, and alone. The three EPHNOGRAM records were also seen during "
        "development. This figure is not a blind one: earlier releases were changed after these "
        "records showed the need. No real ECG is trained on, and no threshold was chosen on "
        "those of CinC.",
        figures=[rate("ECG selected", chosen).at_most(0)],
    )


def read_pair(path: Path) -> tuple[Wave, Wave]:
    """An ECG and its heart sound at 2 kHz, from an EPHNOGRAM file or a CinC record's `.dat`."""
    if path.suffix == ".mat":
        file = loadmat(path, simplify_cells=True)
        ecg, pcg = (soxr.resample(file[name], file["fs"], RATE_HZ) for name in ("ECG", "PCG"))
        return ecg, pcg
    raw = np.fromfile(path, dtype="<i2")
    known = np.flatnonzero(raw != _WFDB_MISSING)
    pcg = soundfile.read(path.with_suffix(".wav"))[0]
    return np.interp(np.arange(len(pcg)), known, raw[known]), pcg


def _selections(setting: Setting, path: Path, rng: Generator) -> list[str | None]:
    ecg, pcg = read_pair(path)
    high_passed = signal.sosfilt(
        signal.butter(2, 20, "high", fs=RATE_HZ, output="sos"), ecg - ecg[0]
    )
    buried = pcg + rng.normal(0, 3 * pcg.std(), len(pcg))
    return [
        setting.assess(np.column_stack([lead, *others])).selected_sensor
        for lead in (ecg, high_passed)
        for others in ([pcg], [buried], [])
    ]
