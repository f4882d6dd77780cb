"""One pair of signals, saved in every format by that format's own library."""

import io
from functools import partial

import av
import edfio
import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb

from device_io.errors import InputError
from device_io.files import read_recording

RATE_HZ = 8000
TIMES_S = np.arange(3 * RATE_HZ) / RATE_HZ
_CHIRPS = np.sin(2 * np.pi * np.outer(TIMES_S + TIMES_S**2 / 3, [40, 70]))
COUNTS = np.round(12_000 * _CHIRPS).astype(np.int16)
SAMPLES = COUNTS / 2**15


def refusal(*paths, **options):
    with pytest.raises(InputError) as caught:
        read_recording(*paths, **options)
    return caught.value


def names_and_roles(recording):
    return [(channel.name, channel.role) for channel in recording.channels]


def save_audio(path, file_format, subtype=None, endian=None):
    soundfile.write(path, SAMPLES, RATE_HZ, subtype, endian, file_format)


def save_phone(path, container, codec, **options):
    with av.open(str(path), "w", format=container, options=options) as file:
        stream = file.add_stream(codec, rate=RATE_HZ, layout="stereo")
        frame = av.AudioFrame.from_ndarray(COUNTS.reshape(1, -1), format="s16", layout="stereo")
        frame.rate, frame.pts = RATE_HZ, 0
        file.mux(stream.encode(frame) + stream.encode(None))


def save_mp3(path):
    """At a variable bit rate, less the first frame, in which the encoder counts the others."""
    soundfile.write(
        path, SAMPLES, RATE_HZ, format="MP3", bitrate_mode="VARIABLE", compression_level=0.5
    )
    data = path.read_bytes()
    path.write_bytes(data[data.index(data[:2], data.index(b"Xing")) :])


def save_tdms(path):
    timing = {"wf_increment": 1 / RATE_HZ}
    with nptdms.TdmsWriter(str(path)) as writer:
        for block in np.split(SAMPLES, 6):
            writer.write_segment(
                [nptdms.ChannelObject("take", f"ai{n}", block[:, n].copy(), timing) for n in (0, 1)]
            )


def save_edf(path, file=edfio.Edf, signal=edfio.EdfSignal):
    scale = {"physical_range": (-1, 1), "digital_range": (-(2**14), 2**14)}
    file([signal(column, RATE_HZ, **scale) for column in SAMPLES.T]).write(path)


def save_matlab(path, **options):
    variables = {"fs": RATE_HZ, "sound": SAMPLES}
    scipy.io.savemat(path, variables, appendmat=False, **options)


def save_matlab_73(path, variables=(("fs", [[RATE_HZ]]), ("sound", SAMPLES))):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables:
            file[name] = np.transpose(value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, sound=SAMPLES, sample_rate=RATE_HZ)


def save_npy(path):
    table = np.rec.fromarrays([TIMES_S, *SAMPLES.T], names="time,a,b")
    with path.open("wb") as file:
        np.save(file, table)


def save_wfdb(path):
    calibration = {"fmt": ["16"] * 2, "adc_gain": [2**15] * 2, "baseline": [0, 0]}
    wfdb.wrsamp(
        "record",
        RATE_HZ,
        ["V"] * 2,
        ["a", "b"],
        d_signal=COUNTS,
        write_dir=path.parent,
        **calibration,
    )
    path.with_name("record.hea").rename(path)


def save_lvm(path):
    header = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\nDelta_X\t0,000125\t0,000125\t\n***End_of_Header***\t\t\t\n"
        "X_Value\ta\tb\tComment\n"
    )
    rows = "".join(f"\t{a:.9f}\t{b:.9f}\n" for a, b in SAMPLES)
    path.write_text(header + rows.replace(".", ","))


def save_csv(path):
    text = io.StringIO()
    np.savetxt(text, np.column_stack([TIMES_S, SAMPLES]), "%.9f", ",", header="time,a,b")
    path.write_text(text.getvalue())


def audio(*arguments):
    return lambda path: save_audio(path, *arguments)


# The name of each case begins with the format that its record must give.
LOSSLESS = {
    "wav": audio("WAV"),
    "wav 24-bit extensible": audio("WAVEX", "PCM_24"),
    "wav float": audio("WAV", "FLOAT"),
    "wav big-endian": audio("WAV", "PCM_16", "BIG"),
    "wav RF64": audio("RF64"),
    "flac": audio("FLAC"),
    "aiff": audio("AIFF"),
    "alac": partial(save_phone, container="ipod", codec="alac", movflags="faststart"),
    "flac in Ogg": partial(save_phone, container="ogg", codec="flac", page_duration="100000"),
    "tdms": save_tdms,
    "edf": save_edf,
    "bdf": partial(save_edf, file=edfio.Bdf, signal=edfio.BdfSignal),
    "matlab": save_matlab,
    "matlab compressed": partial(save_matlab, do_compression=True),
    "matlab 4": partial(save_matlab, format="4"),
    "matlab 7.3": save_matlab_73,
    "numpy archive": save_npz,
    "numpy": save_npy,
    "wfdb": save_wfdb,
    "lvm": save_lvm,
    "table": save_csv,
}
LOSSY = {
    "wav IMA ADPCM": audio("WAV", "IMA_ADPCM"),
    "wav mu-law": audio("WAV", "ULAW"),
    "ogg": lambda path: soundfile.write(path, SAMPLES, RATE_HZ, format="OGG", compression_level=0),
    "ogg Opus": audio("OGG", "OPUS"),
    "mp3": audio("MP3"),
    "aac in M4A": partial(save_phone, container="ipod", codec="aac", movflags="faststart"),
    "aac bare": partial(save_phone, container="adts", codec="aac"),
    "aac bare, after a tag": partial(save_phone, container="adts", codec="aac", write_id3v2="1"),
    "mp3 with no count of frames": save_mp3,
    "wav with MP3 inside": partial(save_phone, container="wav", codec="mp3"),
}
WRITERS = LOSSLESS | LOSSY
