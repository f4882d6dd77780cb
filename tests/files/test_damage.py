"""Files that are cut off, wrong about their length, too large, or not recordings at all."""

import os
import struct
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import suppress

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
import soundfile
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from device_io.errors import InputError
from device_io.files import audio, read_recording
from tests.files.samples import RATE_HZ, SAMPLES, WRITERS, refusal, save_phone

# These store one channel after another, or need an index, so a part of one is of no use.
ALL_OR_NOTHING = {"matlab", "matlab compressed", "matlab 4", "matlab 7.3", "numpy archive"}
CLAIM_BYTES = 100 * 10**9


def saved(case, folder):
    WRITERS[case](folder / "take")
    return folder / "take"


def patch(path, offset, data):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(data)] = data
    path.write_bytes(content)


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("case", WRITERS)
def test_a_cut_file_gives_the_start_of_the_whole_one_and_says_so(case, tmp_path):
    path = saved(case, tmp_path)
    whole = read_recording(path).samples
    victim = path.with_name("record.dat") if case == "wfdb" else path
    data = victim.read_bytes()
    end = len(data) * 9 // 10
    victim.write_bytes(data[: data.index(b"\n", end) + 6 if case in ("lvm", "table") else end + 1])

    if case in ALL_OR_NOTHING:
        assert refusal(path).code == "corrupt"
        return
    cut = read_recording(path)
    assert cut.origin.cut_off
    assert 0 < len(cut.samples) < len(whole)
    np.testing.assert_allclose(cut.samples, whole[: len(cut.samples)], atol=1e-6)


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("compressed", [False, True])
def test_a_cut_matlab_vector_is_read_as_far_as_it_goes(compressed, tmp_path):
    path, sound = tmp_path / "take.mat", SAMPLES[:, 0]
    scipy.io.savemat(path, {"rec": {"fs": RATE_HZ, "PCG": sound}}, do_compression=compressed)
    os.truncate(path, path.stat().st_size // 2)

    cut = read_recording(path)

    assert cut.origin.cut_off
    assert 0.4 < len(cut.samples) / len(sound) < 0.6
    np.testing.assert_array_equal(cut.samples[:, 0], sound[: len(cut.samples)])


@pytest.mark.requirement("FILE-008")
def test_no_flipped_bit_in_a_matlab_struct_hangs_or_crashes(tmp_path):
    path, codes = tmp_path / "take.mat", set()
    scipy.io.savemat(path, {"rec": {"fs": RATE_HZ, "PCG": SAMPLES[:4, 0]}})
    whole = path.read_bytes()
    for offset in range(128, len(whole)):
        path.write_bytes(whole)
        patch(path, offset, bytes([whole[offset] ^ 0x40]))
        try:
            codes.add(read_recording(path).origin.format)
        except InputError as error:
            codes.add(error.code)
    assert {"matlab", "corrupt", "too_large"} <= codes


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("claimed", [0, 4000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wav_whose_recorder_was_interrupted_is_read_in_full(claimed, tmp_path):
    path = saved("wav", tmp_path)
    patch(path, 4, struct.pack("<I", min(claimed + 36, 0xFFFFFFFF)))
    patch(path, 40, struct.pack("<I", claimed))

    recording = read_recording(path)

    np.testing.assert_array_equal(recording.samples, SAMPLES)
    assert recording.origin.cut_off


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("tail", [b"LIST\4\0\0\0INFO", b"TAG" + b"x" * 125, bytes(512)])
def test_a_tag_after_the_audio_is_not_audio(tail, tmp_path):
    path = saved("wav", tmp_path)
    path.write_bytes(path.read_bytes() + tail)
    recording = read_recording(path)
    assert (len(recording.samples), recording.origin.cut_off) == (len(SAMPLES), False)


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("case", ["flac", "ogg Opus"])
def test_damage_in_the_middle_is_never_stepped_over(case, tmp_path):
    path = saved(case, tmp_path)
    whole = read_recording(path).samples
    patch(path, path.stat().st_size // 2, bytes(40))
    try:
        recording = read_recording(path)
    except InputError as error:
        code = error.code
    else:
        np.testing.assert_array_equal(recording.samples, whole[: len(recording.samples)])
        code = "cut_off" if recording.origin.cut_off else "whole"
    assert code == {"flac": "cut_off", "ogg Opus": "corrupt"}[case]


@pytest.mark.requirement("FILE-006")
def test_webm_is_never_joined_across_damage(tmp_path):
    save_phone(path := tmp_path / "take", "webm", "libopus", cluster_time_limit="500")
    patch(path, path.stat().st_size // 2, bytes(path.stat().st_size // 8))
    assert refusal(path).code == "uneven_time"


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("ending", ["offset of -1", "zeros", "half a lead-in"])
def test_a_tdms_file_that_labview_never_closed_is_read(ending, tmp_path):
    path = saved("tdms", tmp_path)
    if ending == "offset of -1":
        patch(path, path.read_bytes().rindex(b"TDSm") + 12, b"\xff" * 8)
    else:
        path.write_bytes(path.read_bytes() + (bytes(4096) if ending == "zeros" else b"TDSm\x0e"))

    recording = read_recording(path)

    np.testing.assert_array_equal(recording.samples, SAMPLES)
    assert recording.origin.cut_off


@pytest.mark.requirement("FILE-006")
def test_channels_of_different_lengths_end_with_the_shortest(tmp_path):
    columns = {"a": SAMPLES[:, 0], "b": SAMPLES[:900, 1], "unused": SAMPLES[:0, 1]}
    with nptdms.TdmsWriter(str(tmp_path / "take")) as writer:
        writer.write_segment([nptdms.ChannelObject("g", n, c.copy()) for n, c in columns.items()])

    recording = read_recording(tmp_path / "take", rate_hz=RATE_HZ)

    np.testing.assert_array_equal(recording.samples, SAMPLES[:900])
    assert recording.origin.cut_off


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize(("data_bytes", "frames"), [(0, 0), (200, 100)])
def test_a_wfdb_header_of_zero_length_is_measured_from_its_data(data_bytes, frames, tmp_path):
    (tmp_path / "take.dat").write_bytes(bytes(data_bytes))
    (tmp_path / "take.hea").write_text("take 1 2000 0\ntake.dat 16\n")
    assert read_recording(tmp_path / "take.hea").samples.shape == (frames, 1)


@pytest.mark.requirement("FILE-008")
@pytest.mark.parametrize(
    ("content", "code"),
    [
        (b"", "empty"),
        (b" \r\n\r\n", "not_a_recording"),
        (b"Dear colleague,\nhere is the recording.\n", "not_a_recording"),
        (b"RIFF\0\0\0\0WAVEfmt ", "corrupt"),
        (b"fLaC" + bytes(100), "corrupt"),
        (b"\x89PNG\r\n\x1a\n" + bytes(100), "unknown_format"),
        (b"take 1 2000 9\nabsent.dat 16\n", "not_found"),
        (b"take 1 2000 9\n../outside.dat 16\n", "corrupt"),
        (b'{"fs": 1000, "pcg": [1, 2, 3]}', "unknown_format"),
        (b"take/2 1 2000 9\npart1 5\npart2 4\n", "unknown_format"),
    ],
)
def test_what_is_not_a_recording_gets_a_stable_code(content, code, tmp_path):
    (tmp_path / "take.wav").write_bytes(content)
    assert refusal(tmp_path / "take.wav").code == code


@pytest.mark.requirement("FILE-008")
@pytest.mark.parametrize(
    ("content", "name", "remedy"),
    [
        (b"#!AMR\n" + bytes(99), "AMR", "ffmpeg"),
        (bytes(128) + b"DICM" + bytes(99), "DICOM", "as WAV"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel 97", "as .xlsx"),
        (b"[\n" + b"512,\n" * 99 + b"512\n]\n", "JSON", "as CSV"),
    ],
)
def test_a_known_format_that_is_not_read_is_named_with_a_remedy(content, name, remedy, tmp_path):
    (tmp_path / "take").write_bytes(content)
    message = refusal(tmp_path / "take").message
    assert (message.startswith(name), remedy in message) == (True, True)


@pytest.mark.requirement("FILE-007")
@pytest.mark.parametrize("first_rows", [0, 300])
def test_one_enormous_line_is_refused_without_being_split(first_rows, tmp_path):
    (tmp_path / "take").write_text("1,2\n" * first_rows + "5," * 5_000_001 + "\n1,2" * first_rows)
    tracemalloc.start()
    error = refusal(tmp_path / "take", rate_hz=RATE_HZ)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (error.code, f"line {first_rows + 1} " in error.message) == ("too_large", True)
    assert peak_bytes < 4 * (tmp_path / "take").stat().st_size


@pytest.mark.requirement("FILE-007")
def test_a_sheet_with_one_distant_cell_is_refused_before_it_is_given_memory(tmp_path):
    with xlsxwriter.Workbook(str(tmp_path / "take")) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    assert refusal(tmp_path / "take").code == "too_large"


@pytest.mark.requirement("FILE-002")
def test_a_file_that_grows_while_it_is_read_is_refused(tmp_path, monkeypatch):
    path, read = saved("wav", tmp_path), audio.read_wav

    def read_then_grow(path):
        contents = read(path)
        path.write_bytes(path.read_bytes() + bytes(4))
        return contents

    monkeypatch.setattr(audio, "read_wav", read_then_grow)
    assert "still being written" in refusal(path).message


@pytest.mark.requirement("FILE-008")
def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "take.npy", np.array([Trap()]))
    assert refusal(tmp_path / "take.npy").code == "pickled"
    assert not (tmp_path / "sprung").exists()


@pytest.mark.requirement("FILE-008")
def test_hdf5_does_not_read_samples_from_another_file(tmp_path):
    SAMPLES.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "take", "w") as file:
        file.create_dataset("pcg", (900,), "f8", external=[(str(tmp_path / "other"), 0, 7200)])
    assert refusal(tmp_path / "take", rate_hz=RATE_HZ).code == "not_a_recording"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    cases = ["wav", "wav RF64", "ogg", "matlab", "tdms", "edf", "numpy", "wfdb", "lvm", "table"]
    return [saved(case, tmp_path_factory.mktemp("original")) for case in cases]


@pytest.mark.requirement("FILE-008")
@given(
    changes=st.lists(st.tuples(st.integers(0, 300), st.binary(min_size=1, max_size=4)), max_size=4)
)
def test_a_damaged_header_gives_a_recording_or_an_input_error(changes, originals):
    for original in originals:
        path = original.with_name("damaged")
        path.write_bytes(original.read_bytes()[:6000])
        for offset, data in changes:
            patch(path, offset, data)
        with suppress(InputError):
            assert read_recording(path).origin.kind == "file"


def write_false_claims(folder):
    """Small files whose headers each promise about 100 GB, or far more than ten minutes."""

    def start(case):
        (folder / case).mkdir()
        return saved(case, folder / case)

    patch(rf64 := start("wav RF64"), 28, struct.pack("<Q", CLAIM_BYTES))
    patch(flac := start("flac"), 21, b"\xfc\xff\xff\xff\xff")
    patch(tdms := start("tdms"), 12, struct.pack("<Q", CLAIM_BYTES))
    patch(edf := start("edf"), 236, b"3200000 ")
    header = start("wfdb")
    header.write_text(header.read_text().replace("24000", str(CLAIM_BYTES // 4)))
    with (npy := folder / "npy").open("wb") as file:
        fields = {"descr": "<f8", "fortran_order": False, "shape": (CLAIM_BYTES // 8,)}
        np.lib.format.write_array_header_1_0(file, fields)
    with h5py.File(hdf5 := folder / "hdf5", "w") as file:
        file.create_dataset("pcg", (CLAIM_BYTES // 8,), "f8", chunks=True)
    matlab, bomb = start("matlab"), zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    matlab.write_bytes(matlab.read_bytes()[:128] + (struct.pack("<II", 15, len(bomb)) + bomb) * 25)
    soundfile.write(long_wav := folder / "long", SAMPLES, RATE_HZ, format="WAV")
    patch(long_wav, 40, struct.pack("<I", 2**31 - 100))
    os.truncate(long_wav, 2**31 - 56)
    return [rf64, flac, tdms, edf, header, npy, hdf5, matlab, long_wav]


@pytest.mark.requirement("FILE-007")
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_a_claim_of_100_gb_is_refused_under_a_cap_of_1_gb(tmp_path):
    paths = write_false_claims(tmp_path)
    program = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from device_io.files import read_recording
for path in sys.argv[1:]:
    try:
        read_recording(path)
    except ValueError as error:
        print(error.code, "the limit is" in error.message)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", program, *paths], env=environment)

    lines = output.decode().splitlines()
    assert len(lines) == len(paths)
    assert set(lines) == {"too_large True", "too_long True"}
