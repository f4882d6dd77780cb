import hashlib
import sys

import av
import numpy as np
import pytest
import scipy.io
import scipy.signal
import soundfile
import wfdb

from device_io.files import read_recording
from device_io.profiles import load_profile
from tests.files.samples import (
    LOSSLESS,
    LOSSY,
    RATE_HZ,
    SAMPLES,
    WRITERS,
    names_and_roles,
    refusal,
    save_matlab_73,
    save_phone,
)


@pytest.mark.requirement("FILE-001", "FILE-002")
@pytest.mark.parametrize("case", WRITERS)
def test_a_format_is_known_by_its_content(case, tmp_path):
    path = tmp_path / "Jane [Doe].WAV"
    WRITERS[case](path)

    recording = read_recording(path)

    assert recording.rate_hz == RATE_HZ
    if case in LOSSLESS:
        np.testing.assert_allclose(recording.samples, SAMPLES, atol=7e-5 if "df" in case else 1e-9)
    else:
        for heard, sent in zip(recording.samples.T, SAMPLES.T, strict=True):
            match = scipy.signal.correlate(heard, sent).max()
            assert match > 0.98 * np.linalg.norm(heard) * np.linalg.norm(sent)
    origin = recording.origin
    assert (origin.kind, origin.format) == ("file", case.split()[0])
    assert (origin.lossy, origin.cut_off) == (case in LOSSY, False)
    assert origin.file_sha256[0] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert "Jane" not in origin.model_dump_json()


@pytest.mark.requirement("FILE-001", "FILE-006")
@pytest.mark.parametrize(("index", "copies"), [("0", 1), ("0", 2), ("1", 1)])
def test_an_mp3_has_every_frame_whatever_its_first_says(index, copies, tmp_path):
    """Loud noise makes the first frame a large one, from which libsndfile guesses too few."""
    counts = np.r_[np.random.default_rng(0).integers(-9999, 9999, 4000), np.zeros(40_000)]
    with av.open(
        str(tmp_path / "take"), "w", "mp3", options={"write_xing": index, "id3v2_version": "0"}
    ) as file:
        stream = file.add_stream("mp3", 44_100, {"abr": "1"}, layout="mono")
        frame = av.AudioFrame.from_ndarray(counts[None].astype("i2"), "s16", "mono")
        frame.rate = 44_100
        packets = stream.encode(frame) + stream.encode(None)
        file.mux(packets)
    (tmp_path / "take").write_bytes((tmp_path / "take").read_bytes() * copies)

    recording = read_recording(tmp_path / "take")

    assert copies * len(counts) <= len(recording.samples) <= copies * (len(packets) + 1) * 1152
    assert not recording.origin.cut_off


@pytest.mark.requirement("FILE-001")
@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [("webm", "libopus", {}), ("webm", "libopus", {"live": "1"}), ("caf", "alac", {})],
)
def test_what_browsers_and_phones_record_is_read_whole(container, codec, options, tmp_path):
    save_phone(tmp_path / "take", container, codec, **options)

    recording = read_recording(tmp_path / "take")

    heard = scipy.signal.resample_poly(recording.samples, RATE_HZ, int(recording.rate_hz))
    with av.open(str(tmp_path / "take")) as file:
        assert len(recording.samples) == sum(frame.samples for frame in file.decode())
    assert np.corrcoef(heard[:23_000, 0], SAMPLES[:23_000, 0])[0, 1] > 0.9
    assert (recording.origin.lossy, recording.origin.cut_off) == (codec != "alac", False)


@pytest.mark.requirement("FILE-001", "FILE-004")
@pytest.mark.parametrize("version", ["5", "7.3"])
def test_the_arrays_struct_fits_its_profile(version, tmp_path):
    path, signals = tmp_path / "take.mat", np.random.default_rng(0).normal(size=(3000, 49))
    rec = {"ecg": signals[:, 48], "pcgs": signals[:, :48], "time": np.arange(3000) / 1000}
    rec |= {"fs": 1000.0, "electrodes": np.ones((3, 2))}
    if version == "5":
        scipy.io.savemat(path, {"rec": rec | {"note": "quiet room"}})
    else:
        save_matlab_73(path, [(f"rec/{name}", np.atleast_2d(value)) for name, value in rec.items()])

    recording = read_recording(path, profile=load_profile("array-48"))

    assert recording.rate_hz == 1000
    assert names_and_roles(recording) == [("ECG", "ecg")] + [(str(n + 1), "pcg") for n in range(48)]
    np.testing.assert_array_equal(recording.samples, np.roll(signals, 1, axis=1))


@pytest.mark.requirement("FILE-001")
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_matlab_numbers_are_found_among_every_other_kind_of_variable(dtype, tmp_path):
    sound = np.random.default_rng(0).integers(0, 100, (3, 50)).astype(dtype)
    others = {"text": "x" * 50, "cell": np.array([1, "a"], object), "empty": [], "nothing": {}}
    others |= {"flags": np.ones(50, bool), "complex": np.ones(50) * 1j, "cube": np.ones((50, 2, 2))}
    scipy.io.savemat(
        tmp_path / "take.mat", {**others, "a": {"b": {**others, "y": sound}}, "Fs": 800}
    )

    recording = read_recording(tmp_path / "take.mat")

    np.testing.assert_array_equal(recording.samples, sound.T)
    assert (recording.rate_hz, recording.origin.cut_off) == (800, False)


@pytest.mark.requirement("FILE-001")
@pytest.mark.parametrize("order", ["C", "F"])
def test_channels_in_rows_are_turned_into_columns(order, tmp_path):
    np.save(tmp_path / "rows.npy", np.array(SAMPLES.T, order=order))
    recording = read_recording(tmp_path / "rows.npy", rate_hz=RATE_HZ)
    np.testing.assert_array_equal(recording.samples, SAMPLES)


@pytest.mark.requirement("FILE-001", "FILE-004")
def test_a_wfdb_record_with_odd_dates_and_a_gap_in_its_ecg_is_read(tmp_path):
    counts = np.array([[1, 2, 10], [3, 4, -32768], [5, 6, 30]], "<i2")
    counts.tofile(tmp_path / "my.take.dat")
    (tmp_path / "take.hea").write_text(
        "\ufeff# Notes\r\ntake 2 1000 3 25:61:00 0/0/0\r\n"
        "my.take.dat 16x2 1 16 0 0 0 0 PCG\r\nmy.take.dat 16 10/mV 16 0 0 0 0 ECG lead II\r\n",
        encoding="utf-8",
    )

    recording = read_recording(tmp_path / "take.hea")

    assert (recording.rate_hz, len(recording.origin.file_sha256)) == (2000, 2)
    assert names_and_roles(recording) == [("PCG", "pcg"), ("ECG lead II", "ecg")]
    np.testing.assert_array_equal(recording.samples[:, 0], [1, 2, 3, 4, 5, 6])
    np.testing.assert_array_equal(recording.samples[::2, 1], [1, np.nan, 3])


@pytest.mark.requirement("FILE-008")
def test_a_missing_extra_is_one_line_that_says_what_to_install(tmp_path, monkeypatch):
    WRITERS["tdms"](tmp_path / "take")
    monkeypatch.delitem(sys.modules, "device_io.files.tdms", raising=False)
    monkeypatch.setitem(sys.modules, "nptdms", None)

    error = refusal(tmp_path / "take")

    assert error.code == "missing_extra"
    assert error.message.endswith('pip install ".[tdms]"')


OTHER_PROGRAMS = {
    "edf/test_generator.bdf": "different rates (800, 1000 Hz)",
    "edf/test_generator_datarec_generator_2.bdf": "rate is 500 Hz",
    "edf/test_subsecond.edf": "rate is 128 Hz",
    "edf/test_utf8.edf": "rate is 128 Hz",
    "lvm/long_single_header_multi_ch.lvm": (16_384, 3, 1024),
    "lvm/multi_time_column.lvm": (3, 2, 51_200),
    "lvm/no_decimal_separator.lvm": (4, 3, 4000),
    "lvm/short.lvm": (10, 2, 25_600),
    "lvm/short_new_line_end.lvm": (10, 2, 25_600),
    "lvm/with_comments.lvm": "from even spacing",
    "lvm/with_empty_fields.lvm": (7, 3, 1000),
    "tdms/Digital_Input.tdms": (20_000, 1, 2000),
    "tdms/big_endian.tdms": (3500, 2, 1000),
    "tdms/raw1.tdms": (2000, 7, 50_000),
    "tdms/raw_timestamps.tdms": (128, 1, 1000),
}


@pytest.mark.requirement("FILE-001")
@pytest.mark.parametrize(("name", "expected"), OTHER_PROGRAMS.items())
def test_other_programs_files_are_read_or_refused_for_a_true_reason(name, expected, data_dir):
    path = data_dir / "formats" / name
    if isinstance(expected, str):
        assert expected in refusal(path).message
    else:
        recording = read_recording(path)
        assert (*recording.samples.shape, recording.rate_hz) == expected
        assert not recording.origin.cut_off


@pytest.mark.requirement("FILE-001")
def test_raw_daqmx_counts_are_scaled_to_volts(data_dir):
    volts = read_recording(data_dir / "formats/tdms/raw1.tdms").samples
    counts = volts / 0.0003051850947599719  # The slope in the file's own properties.
    np.testing.assert_allclose(counts, counts.round(), atol=1e-6)
    assert 0 < np.abs(volts).max() <= 10


@pytest.mark.requirement("FILE-001")
@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_every_kind_of_wav_reads_as_scipy_reads_it(data_dir):
    paths = [path for path in (data_dir / "formats/wav").iterdir() if "ulaw" not in path.name]
    assert len(paths) == 17
    for path in paths:
        rate_hz, raw = scipy.io.wavfile.read(path)
        half = 1 if raw.dtype.kind == "f" else 2.0 ** (8 * raw.dtype.itemsize - 1)
        expected = raw.reshape(len(raw), -1) / half - (raw.dtype.kind == "u")
        recording = read_recording(path)
        assert (recording.rate_hz, recording.origin.cut_off) == (rate_hz, False)
        np.testing.assert_allclose(recording.samples, expected, atol=1e-9, err_msg=path.name)


@pytest.mark.requirement("FILE-001", "FILE-004")
def test_real_records_with_an_ecg_read_as_their_own_tools_read_them(data_dir):
    headers = sorted((data_dir / "pcg_ecg/wfdb").glob("*.hea"))
    matlab_files = sorted((data_dir / "pcg_ecg/ephnogram").glob("*.mat"))
    assert (len(headers), len(matlab_files)) == (20, 3)
    for path in headers:
        recording = read_recording(path)
        assert names_and_roles(recording) == [("PCG", "pcg"), ("ECG", "ecg")]
        assert recording.rate_hz == soundfile.info(path.with_suffix(".wav")).samplerate
        expected = wfdb.rdrecord(path.with_suffix("")).p_signal
        expected[:, 0] = soundfile.read(path.with_suffix(".wav"), dtype="int16")[0]
        np.testing.assert_array_equal(recording.samples, expected)
    for path in matlab_files:
        recording, variables = read_recording(path), scipy.io.loadmat(path)
        assert (recording.rate_hz, len(recording.samples)) == (8000, 240_000)
        assert {("PCG", "pcg"), ("ECG", "ecg")} <= set(names_and_roles(recording))
        for channel, column in zip(recording.channels, recording.samples.T, strict=True):
            np.testing.assert_array_equal(column, variables[channel.name][0])
            assert (channel.role == "pcg") == channel.name.startswith("PCG")
