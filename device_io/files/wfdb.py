"""PhysioNet's WFDB records, given by their header."""

import shutil
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

from device_io.errors import InputError
from device_io.extras import import_needing
from device_io.files.contents import Contents, Track
from device_io.files.rate import Rate
from device_io.files.wfdb_header import Header, read_header
from device_io.limits import check_decodable, check_file_size, check_sample_count
from device_io.recording import Samples

# The formats that are missing here are compressed, so their size says nothing of their length.
_SAMPLE_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4} | {
    "212": Fraction(3, 2),
    "310": Fraction(4, 3),
    "311": Fraction(4, 3),
}


def read(path: Path) -> Contents:
    header = read_header(path)
    per_frame = [signal.per_frame for signal in header.signals]
    check_sample_count((header.frames or 0) * sum(per_frame))
    present = [
        n for file in header.files if (n := _frames_in(path.parent, file, header)) is not None
    ]
    frames = min([*present, header.frames] if header.frames else present)
    fastest = max(per_frame, default=1)
    check_decodable(frames * fastest, len(per_frame), header.rate_hz and header.rate_hz * fastest)

    columns = _decode(path.parent, header, frames) if frames else [np.empty(0)] * len(per_frame)
    return Contents(
        format="wfdb",
        tracks=tuple(
            Track.named(
                signal.name,
                values,
                Rate(header.rate_hz * signal.per_frame) if header.rate_hz else None,
            )
            for signal, values in zip(header.signals, columns, strict=True)
        ),
        cut_off=frames < (header.frames or max(present)),
        companions=tuple(path.parent / file for file in header.files),
    )


def _frames_in(folder: Path, file: str, header: Header) -> int | None:
    if not (folder / file).is_file():
        raise InputError("not_found", f"the header names {file!r}, which is not beside it")
    size = (folder / file).stat().st_size
    check_file_size(size)
    signals = [signal for signal in header.signals if signal.file == file]
    if signals[0].format not in _SAMPLE_BYTES:
        return None
    frame_bytes = _SAMPLE_BYTES[signals[0].format] * sum(signal.per_frame for signal in signals)
    return int(max(0, size - signals[0].offset_bytes) // frame_bytes)


def _decode(folder: Path, header: Header, frames: int) -> list[Samples]:
    """Have wfdb read a tidy copy. It reads only by name, and trips on odd names and dates."""
    wfdb = import_needing("wfdb", extra="wfdb")  # Late, as it takes a second to import.
    with tempfile.TemporaryDirectory() as scratch:
        for number, file in enumerate(header.files):
            shutil.copyfile(folder / file, Path(scratch, f"{number}.dat"))
        lines = [f"record {len(header.signals)} 1 {frames}"]
        lines += [f"{header.files.index(s.file)}.dat {s.fields}" for s in header.signals]
        Path(scratch, "record.hea").write_text("\n".join(lines), encoding="utf-8")
        record = wfdb.rdrecord(str(Path(scratch, "record")), smooth_frames=False)
    for n, signal in enumerate(header.signals):
        if signal.format == "16" and signal.file.lower().endswith(".wav"):
            # To WFDB the lowest value marks a gap. In a WAV file it is only a loud sample.
            rail = (-(2**15) - record.baseline[n]) / record.adc_gain[n]
            np.nan_to_num(record.e_p_signal[n], copy=False, nan=rail)
    return list(record.e_p_signal)
