"""A heart sound and its ECG, laid out as each exporter and each kind of script lays them out.

Each writer takes the two signals, at `RATE_HZ`. A text layout gives rows of cells, so that it can
be saved with any separator, decimal mark, encoding and line ending.
"""

import json
import struct
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import scipy.io
import xlsxwriter

from tests.files.samples import save_matlab_73

RATE_HZ = 1000
MAC = "00:07:80:00:00:01"


def times(signal, per_second=1):
    return (np.arange(len(signal)) * per_second / RATE_HZ).tolist()


def times_of_day(signal, spelling, packet=1):
    start = datetime.fromisoformat("2024-12-31 23:59:58")
    stamps = (timedelta(seconds=n // packet * packet / RATE_HZ) for n in range(len(signal)))
    return [f"{start + stamp:{spelling}}"[:-3] for stamp in stamps]


def rows(*columns):
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns)
    return [list(row) for row in zip(*lists, strict=False)]


def save_text(path, table, separator="\t", decimal=".", encoding="utf-8", newline="\n"):
    def spell(cell):
        text = f"{cell:.10g}".replace(".", decimal) if isinstance(cell, float) else str(cell)
        return f'"{text}"' if separator in text and isinstance(cell, float) else text

    lines = (separator.join(map(spell, row)) + newline for row in table)
    path.write_bytes("".join(lines).encode(encoding))
    return path


def labchart(pcg, ecg, timed=True, titles=("ECG", "Heart Sounds")):
    body = rows(*[times(pcg)] * timed, ecg, pcg)
    body[50].append("#* breath held")
    return [
        ["Interval=", "0.001 s"],
        ["ExcelDateTime=", 45_000.5, "15/03/2023 12:00:00.000"],
        ["TimeFormat=", "StartOfBlock"],
        ["DateFormat=", ""],
        ["ChannelTitle=", *titles],
        ["Range=", "10.000 V", "500.0 mV"],
        ["UnitName=", "*", "Pa"],
        *body,
    ]


def acqknowledge(pcg, ecg, unit="min", per_second=1 / 60, count="{}"):
    timed = unit is not None
    rounded = [float(f"{time:.6g}") for time in times(pcg, per_second)]
    return [
        *([line] for line in ["take.acq", "Recording on: 2025-02-21 11:05:38.634"]),
        *([line] for line in ["1 msec/sample", "2 channels", "Stethoscope", "mV", "EKG", "mV"]),
        [*[unit] * timed, "CH1", "CH40", ""],
        [*[""] * timed, *[count.format(len(pcg))] * 2, ""],
        *rows(*[rounded] * timed, pcg, ecg, [""] * len(pcg)),
    ]


def opensignals(pcg, ecg):
    device = {"sensor": ["RAW", "ECGBIT", "EDA"], "label": ["A1", "A2", "A3"], "position": 0}
    device |= {"column": ["nSeq", "I1", "O1", "A1", "A2", "A3"], "sampling rate": RATE_HZ}
    counts = np.arange(len(pcg))
    return [
        ["# OpenSignals Text File Format. Version 1"],
        [f"# {json.dumps({MAC: device})}"],
        ["# EndOfHeader"],
        *rows(counts % 16, 0 * counts, 0 * counts, pcg, ecg, counts % 7, [""] * len(pcg)),
    ]


def biosppy(pcg, ecg):
    heading = [["# Simple Text Format"], [f"# Sampling Rate (Hz):= {RATE_HZ:.2f}"]]
    return [["Ward 3"], *heading, ["# Resolution:= 12"], ["# Labels:= PCG", "ECG"], *rows(pcg, ecg)]


def rdsamp(pcg, ecg, name, unit, stamps):
    heading = [[f"'{name}'", "'PCG'", "'ECG'"], [f"'{unit}'", "'mV'", "'mV'"]]
    return [*heading, *rows(stamps, pcg, ecg)]


def plain(heading, *columns):
    return [*heading, *rows(*columns)]


def stated(*names):
    return [[f"Sampling rate: {RATE_HZ} Hz"], names]


TEXT = {
    "LabChart": labchart,
    "LabChart with no times": lambda p, e: labchart(p, e, timed=False),
    "AcqKnowledge in minutes": acqknowledge,
    "AcqKnowledge in seconds": lambda p, e: acqknowledge(p, e, "sec", 1, "{} samples"),
    "AcqKnowledge in milliseconds": lambda p, e: acqknowledge(p, e, "milliSec", 1000),
    "AcqKnowledge with no times": lambda p, e: acqknowledge(p, e, None),
    "OpenSignals": opensignals,
    "BioSPPy": biosppy,
    "rdsamp elapsed": lambda p, e: rdsamp(
        p, e, "Elapsed time", "hh:mm:ss.mmm", [f"'{t // 60:.0f}:{t % 60:06.3f}'" for t in times(p)]
    ),
    "rdsamp dated": lambda p, e: rdsamp(
        p,
        e,
        "Time and date",
        "hh:mm:ss.mmm dd/mm/yyyy",
        [f"'[{time} 31/12/2024]'" for time in times_of_day(p, "%H:%M:%S.%f")],
    ),
    "rdsamp minutes": lambda p, e: rdsamp(
        p, e, "Elapsed time", "minutes", [round(time, 5) for time in times(p, 1 / 60)]
    ),
    "rdsamp counted": lambda p, e: rdsamp(p, e, "sample interval", "0.001 sec", range(len(p))),
    "Rigol": lambda p, e: plain(
        [["X", "PCG", "ECG", "Start", "Increment", ""], ["Sequence", "Volt", "Volt", -4.0, 0.001]],
        *(range(len(p)), p, e, [""] * len(p)),
    ),
    "- empty last column": lambda p, e: plain(
        [["time", "PCG", "ECG", "Comment"]], times(p), p, e, [""] * len(p)
    ),
    "- last column left off": lambda p, e: plain([["t", "PCG", "ECG", "Note"]], times(p), p, e),
    "- rare marker": lambda p, e: plain(
        stated("PCG", "ECG", "Marker"), p, e, ["" if n % 999 else 1 for n in range(len(p))]
    ),
    "- minutes": lambda p, e: plain([["Time (min)", "PCGraw", "ECGraw"]], times(p, 1 / 60), p, e),
    "- units": lambda p, e: plain(
        [["Zeit", "PCG", "EKG"], ["ms", "10 µV", "Volt"]], times(p, 1000), p, e
    ),
    "- inputs under names": lambda p, e: plain([*stated("PCG", "ECG"), ["ai0", "ai1"]], p, e),
    "- dates": lambda p, e: plain(
        [["stamp", "PCG", "ECG"]], times_of_day(p, "%Y-%m-%dT%H:%M:%S.%f"), p, e
    ),
    "- dates in words": lambda p, e: plain(
        [["stamp", "PCG", "ECG"]], times_of_day(p, "%d %b 2024 %H:%M:%S.%f"), p, e
    ),
    "- a stamp a packet": lambda p, e: plain(
        [["time_ms", "PCG", "ECG"]], 1_700_000_000_000 + (np.arange(len(p)) + 7) // 120 * 120, p, e
    ),
    "- a stamp in each packet's first row": lambda p, e: plain(
        [["time_ms", "PCG", "ECG"]], ["" if n % 20 else n for n in range(len(p))], p, e
    ),
    "- row names from R": lambda p, e: plain(stated("PCG", "ECG"), range(1, len(p) + 1), p, e),
    "- count above the samples": lambda p, e: plain([*stated("PCG", "ECG"), [len(p)] * 2], p, e),
    "- heart rate beside the sound": lambda p, e: plain(
        [["Rate: 72 bpm"], ["time", "audio", "ECG", "rate", "heart_beat"]],
        *(times(p), p, e, [72] * len(p), (p > 0).astype(int)),
    ),
    "- channels in rows": lambda p, e: [["dt = 1 ms"], ["PCG", *p.tolist()], ["ECG", *e.tolist()]],
}
"""The name of each case begins with its exporter, or with a dash if it has none."""


def arduino(pcg, ecg, line, stamped=False):
    stamps = [f"{time} -> " * stamped for time in times_of_day(pcg, "%H:%M:%S.%f", packet=33)]
    body = (s + line.format(p, e).replace("\n", f"\n{s}") for s, p, e in rows(stamps, pcg, ecg))
    heading = ["Stethoscope v2 ready", f"Sampling rate: {RATE_HZ}"]
    return "\r\n".join([*(stamps[0] + line for line in heading), *body, ""]).encode()


def octave(pcg, ecg):
    def matrix(name, values):
        shape = f"# rows: 1\n# columns: {len(values)}\n"
        return f"# name: {name}\n# type: matrix\n{shape} {' '.join(map(str, values))}\n\n\n"

    return (
        f"# Created by Octave 8.4.0\n# name: fs\n# type: scalar\n{RATE_HZ}\n\n\n"
        "# name: note\n# type: sq_string\n# elements: 1\n# length: 2\n12\n\n\n"
        f"{matrix('pcg', pcg)}# name: ECG\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
        f"{matrix('data', ecg)}"
    ).encode()


def acq(pcg, ecg):
    """A file of AcqKnowledge 2, with samples as doubles and with no markers or journal."""
    graph = struct.pack("<hiihhhd", 0, 30, 200, 2, 0, 0, 1000 / RATE_HZ).ljust(200, b"\0")
    channels = b"".join(
        struct.pack("<ih40s22x20siddhh", 112, n, name, b"mV", len(pcg), 1, 0, n, 0)
        for n, name in enumerate([b"Stethoscope", b"ECG"])
    )
    types = struct.pack("<6h", 4, 0, 8, 1, 8, 1)
    return graph + channels + types + np.c_[pcg, ecg].astype("<f8").tobytes() + bytes(8)


def labchart_variables(*blocks):
    """Sixteen-bit counts with a scale and an offset, and an empty channel between the two."""
    lengths = np.array([[len(pcg), 0, len(ecg)] for pcg, ecg in blocks])
    ends = lengths.cumsum().reshape(lengths.shape)
    return {
        "data": np.concatenate([8 * s - 5 for block in blocks for s in block]).astype("i2"),
        "datastart": np.where(lengths, ends - lengths + 1, -1).T.astype(float),
        "dataend": np.where(lengths, ends, -1).T.astype(float),
        "titles": np.array(["PCG      ", "Channel 2", "ECG      "]),
        "samplerate": np.where(lengths, RATE_HZ, 0).T.astype(float),
        "scaleunits": np.full(lengths.T.shape, 1 / 8),
        "scaleoffset": np.full(lengths.T.shape, 5.0),
        "unittext": np.array(["V"]),
        "unittextmap": np.where(lengths, 1, -1).T.astype(float),
    }


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def matlab(variables, **options):
    return lambda path, p, e: scipy.io.savemat(path, variables(p, e), appendmat=False, **options)


def written(content):
    return lambda path, p, e: path.write_bytes(content(p, e))


def save_hdf5(path, datasets, attributes):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values
        for name, facts in attributes.items():
            file[name].attrs.update(facts)
    return path


def save_opensignals_hdf5(path, pcg, ecg):
    datasets = {"raw/channel_1": pcg, "raw/channel_2": ecg, "digital/digital_1": 0 * pcg}
    datasets |= {"raw/nSeq": np.arange(len(pcg)) % 16, "support/level_10/channel_1/mean": pcg[::10]}
    attributes = {MAC: {"sampling rate": RATE_HZ}, f"{MAC}/raw/channel_2": {"sensor": "ECG"}}
    save_hdf5(path, {f"{MAC}/{name}": v[:, None] for name, v in datasets.items()}, attributes)


def save_matlab_73_cells(path, pcg, ecg):
    labels = [np.array([list(name.encode())], "u2") for name in ("PCG", "ECG")]
    parts = {f"#refs#/{n}": part for n, part in enumerate([pcg[None], ecg[None], *labels])}
    save_matlab_73(path, [("fs", [[RATE_HZ]]), *parts.items()])
    with h5py.File(path, "r+") as file:
        for name, numbers in {"data": "01", "labels": "23"}.items():
            file[name] = np.array([[file[f"#refs#/{n}"].ref] for n in numbers], h5py.ref_dtype)
        for n in "23":
            file[f"#refs#/{n}"].attrs["MATLAB_class"] = np.bytes_("char")


def save_tdms(path, channels, properties=None, rate_hz=RATE_HZ):
    timing = {"wf_increment": 1 / rate_hz} if rate_hz else {}
    objects = [
        nptdms.ChannelObject(*name.split("/"), v.copy(), timing) for name, v in channels.items()
    ]
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.RootObject(properties), *objects])
    return path


def save_npz(path, **variables):
    with path.open("wb") as file:
        np.savez(file, **variables)
    return path


def save_workbook(path, **sheets):
    with xlsxwriter.Workbook(str(path)) as workbook:
        for name, table in sheets.items():
            sheet = workbook.add_worksheet(name)
            for n, row in enumerate(table):
                sheet.write_row(n, 0, row)
    return path


OTHER = {
    "Arduino plotter": written(lambda p, e: arduino(p, e, "PCG:{},ECG:{}")),
    "Arduino spaced": written(lambda p, e: arduino(p, e, "Heart sound = {} \tECG = {}", True)),
    "Arduino line each": written(lambda p, e: arduino(p, e, ">PCG:{}\n>ECG:{}", True)),
    "- words in each row": written(lambda p, e: arduino(p, e, "PCG {} ECG {}")),
    "- Octave": written(octave),
    "AcqKnowledge file": written(acq),
    "AcqKnowledge MATLAB": matlab(
        lambda p, e: (
            {"data": np.c_[p, e], "isi": 1.0, "isi_units": "ms", "start_sample": 0}
            | {"labels": ["Stethoscope", "ECG"], "units": ["mV", "mV"]}
        )
    ),
    "LabChart MATLAB 4": matlab(lambda p, e: labchart_variables((p, e)), format="4"),
    "LabChart MATLAB 5": matlab(lambda p, e: labchart_variables((p[:90], e[:90]), (p, e))),
    "- matrix for each block": matlab(
        lambda p, e: (
            {"data_block1": [p, e], "ticktimes_block1": times(p)}
            | {"titles_block1": ["PCG", "ECG"], "comtext_block1": ["sit", "lie"]}
        ),
        format="4",
    ),
    "- structs": matlab(lambda p, e: {"PCG": {"x": p, "gain": 2}, "ECG": {"x": e}, "fs": RATE_HZ}),
    "- struct array": matlab(
        lambda p, e: {
            "ch": np.array(
                [("PCG", p, 1e3), ("ECG", e, 1e3)], [(f, "O") for f in ("name", "data", "fs")]
            )
        }
    ),
    "- cells": matlab(
        lambda p, e: {"data": cells(p, e), "labels": cells("PCG", "ECG"), "info": {"Fs": RATE_HZ}},
        do_compression=True,
    ),
    "- workspace": matlab(
        lambda p, e: (
            {"x": p, "ecg": e, "t": times(p), "fs_new": 500, "b": np.ones(65)}
            | {
                "f": np.fft.rfftfreq(2**14, 1 / RATE_HZ),
                "P": np.log(abs(np.fft.rfft(p, 2**14)) + 1),
            }
            | {
                "smooth": abs(p[::4]),
                "Y": np.fft.fft(p),
                "mag": abs(np.fft.fft(p, 8192)),
                "S": np.ones((129, 200)),
            }
        )
    ),
    "- MATLAB 7.3 cells": save_matlab_73_cells,
    "OpenSignals HDF5": save_opensignals_hdf5,
    "- HDF5 groups": lambda path, p, e: save_hdf5(
        path, {"s1/pcg/raw": p, "s1/ecg/raw": e}, {"/": {"Sample Rate": "1 kHz"}}
    ),
    "- HDF5 attributes": lambda path, p, e: save_hdf5(
        path, {"x": np.c_[p, e]}, {"x": {"fs": RATE_HZ, "columns": ["PCG", "ECG"]}}
    ),
    "- TDMS groups": lambda path, p, e: save_tdms(path, {"PCG/ai0": p, "ECG/ai0": e}),
    "- TDMS properties": lambda path, p, e: save_tdms(
        path, {"Data/ai0": p, "Data/ECG": e, "Setup/Gain": p[:3]}, {"Sample Rate": RATE_HZ}, None
    ),
    "- NumPy names": lambda path, p, e: save_npz(
        path, data=np.c_[p, e], dt=1 / RATE_HZ, channel_names=["PCG", "ECG"]
    ),
    "- Excel": lambda path, p, e: save_workbook(
        path,
        Notes=[["Jane Doe"], *[["Age", 7], ["Cuff", "small"], ["Mass", 21]] * 9],
        Take=plain([["time", "PCG", "ECG"]], times(p), p, e),
    ),
}
WRITERS = OTHER | {
    case: lambda path, p, e, table=table: save_text(path, table(p, e))
    for case, table in TEXT.items()
}
