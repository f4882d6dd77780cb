"""Files that hold more than one recording, or more than their reader reads."""

import io
import re
import struct
from functools import partial

import av
import numpy as np
import pytest
import scipy.io
import soundfile

import qgate
from device_io.errors import InputError
from device_io.files import read_recording
from device_io.files.folders import list_folder
from tests.command import qgate as run
from tests.files import layouts, samples
from tests.files.samples import COUNTS, RATE_HZ, SAMPLES, audio, names_and_roles, refusal

phone = samples.save_phone
FRAGMENTS = {"movflags": "empty_moov+default_base_moof", "frag_duration": "500000"}
PCG, ECG = COUNTS[:3000].T // 16 / 8
WRITERS = {
    **samples.WRITERS,
    **{name: audio(name.upper()) for name in ("au", "caf", "w64")},
    "aac with its index last": partial(phone, container="ipod", codec="aac"),
    "aac in fragments": partial(phone, container="mp4", codec="aac", **FRAGMENTS),
    "alac in CAF": partial(phone, container="caf", codec="alac"),
    "webm": partial(phone, container="webm", codec="libopus", cluster_time_limit="500"),
    "webm live": partial(
        phone, container="webm", codec="libopus", live="1", cluster_time_limit="500"
    ),
    **{
        name: lambda path, write=write: write(path, PCG, ECG)
        for name, write in layouts.WRITERS.items()
    },
}
# Nothing in these marks where one file ended, so two in a row are read whole.
SEAMLESS = {"tdms", "- TDMS groups", "- TDMS properties", "aac bare", "mp3 with no count of frames"}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The bytes of each case, and where to put them: a WFDB header needs its data beside it."""
    paths = {case: tmp_path_factory.mktemp("case") / "take" for case in WRITERS}
    for case, path in paths.items():
        WRITERS[case](path)
    return {case: (path, path.read_bytes()) for case, path in paths.items()}


def outcome(path, content):
    path.write_bytes(content)
    try:
        return read_recording(path)
    except InputError as error:
        return error


def notes(recording):
    return recording.origin.cut_off + recording.origin.reading.left_out_count


@pytest.mark.requirement("FILE-014")
@pytest.mark.parametrize("case", WRITERS)
def test_whatever_follows_a_file_is_read_refused_or_noted(case, saved):
    rng, (path, data) = np.random.default_rng(list(case.encode())), saved[case]
    alone = outcome(path, data)
    assert not alone.origin.cut_off
    tails = {other: saved[other][1] for other in rng.choice(list(WRITERS), 3)}
    # The decoder of FLAC reads ahead, so a few kilobytes after it cannot be told from its own.
    sizes = (40_000,) if case == "flac" else (rng.integers(9, 200), rng.integers(200, 40_000))
    tails |= {f"{size} stray bytes": rng.bytes(size) for size in sizes}

    for name, tail in tails.items():
        found = outcome(path, data + tail)
        if isinstance(found, InputError):
            assert not re.search("object|attribute|index out", found.message), name
        elif notes(found) <= notes(alone):
            assert name in SEAMLESS, name
            assert len(found.samples) >= 2 * len(alone.samples), name
        else:
            frames = min(len(alone.samples), 2000)
            np.testing.assert_allclose(found.samples[:frames], alone.samples[:frames], err_msg=name)


@pytest.mark.requirement("FILE-015")
@pytest.mark.parametrize("case", WRITERS)
def test_a_file_joined_to_itself_is_refused_unless_nothing_shows_the_join(case, saved):
    path, data = saved[case]
    alone, twice = outcome(path, data), outcome(path, 2 * data)
    if case in SEAMLESS:
        assert len(twice.samples) >= 2 * len(alone.samples)
    elif case in layouts.WRITERS or case == "table":
        assert twice.code in ("joined", "bad_table", "uneven_time", "ambiguous")
    else:
        assert twice.code == "joined"


@pytest.mark.requirement("FILE-015")
@pytest.mark.parametrize(
    ("case", "second_start"),
    [("webm", b"\x1fC\xb6u"), ("webm live", b"\x1fC\xb6u"), ("aac in fragments", b"moof")],
)
def test_pieces_of_two_recordings_under_one_header_are_refused(case, second_start, saved):
    path, data = saved[case]
    pieces = data[data.index(second_start) - 4 * (second_start == b"moof") :]
    assert outcome(path, data + pieces).code == "joined"


@pytest.mark.requirement("FILE-015")
def test_a_lost_fragment_is_not_stepped_over(saved):
    path, data = saved["aac in fragments"]
    starts = [found.start() - 4 for found in re.finditer(b"moof", data)]
    assert outcome(path, data[: starts[1]] + data[starts[2] :]).code == "uneven_time"


@pytest.mark.requirement("FILE-015")
@pytest.mark.parametrize("claimed", [0, 0xFFFFFFFF])
def test_a_header_on_each_chunk_is_found_though_none_states_its_length(claimed, saved):
    path, data = saved["wav"]
    chunk = data[:40] + struct.pack("<I", claimed) + data[44:4044]
    assert "near byte 4,044" in outcome(path, 8 * chunk).message


@pytest.mark.requirement("FILE-015")
@pytest.mark.parametrize(
    ("first", "between"), [("mp3", b""), ("mp3 with no count of frames", b"TAG".ljust(128))]
)
def test_an_mp3_shows_a_join_by_its_count_or_by_a_tag(first, between, saved):
    path, data = saved[first]
    assert outcome(path, data + between + saved["mp3 with no count of frames"][1]).code == "joined"


@pytest.mark.requirement("FILE-014")
@pytest.mark.parametrize("case", ["mp3", "flac", "ogg", "aiff", "aac in M4A"])
@pytest.mark.parametrize("tail", [bytes(3000), b"TAG".ljust(128), b"ID3\4\0\0\0\0\0\4tags"])
def test_tags_and_padding_are_no_damage(case, tail, saved):
    path, data = saved[case]
    alone, tagged = outcome(path, data), outcome(path, data + tail)
    assert (len(tagged.samples), notes(tagged)) == (len(alone.samples), 0)


@pytest.mark.requirement("FILE-008")
@pytest.mark.parametrize(
    ("case", "mark", "offset"),
    [
        ("webm live", b"\x1fC\xb6u", 0),
        ("webm live", b"\x1fC\xb6u", 1),
        ("webm live", b"\x1fC\xb6u", 300),
        ("aac in fragments", b"moof", -4),
        ("ogg Opus", b"OggS\0\0", 0),
    ],
)
def test_a_later_piece_is_said_to_lack_the_first(case, mark, offset, saved):
    path, data = saved[case]
    assert outcome(path, data[data.index(mark) + offset :]).code == "missing_piece"


@pytest.mark.requirement("FILE-014", "FILE-008")
def test_a_track_of_an_unknown_codec_is_left_out_or_named(tmp_path):
    with av.open(memory := io.BytesIO(), "w", format="mov") as file:
        for stream in [file.add_stream(c, rate=RATE_HZ, layout="stereo") for c in ("alac", "aac")]:
            frame = av.AudioFrame.from_ndarray(COUNTS.reshape(1, -1), format="s16", layout="stereo")
            frame.rate, frame.pts = RATE_HZ, 0
            file.mux(stream.encode(frame) + stream.encode(None))
    data = memory.getvalue().replace(b"alac", b"zzzz")

    origin = outcome(tmp_path / "take", data).origin
    assert (origin.format, [each.name for each in origin.reading.left_out]) == ("aac", ["track 1"])
    neither = data.replace(b"mp4a", b"yyyy").replace(b"esds", b"free")
    assert "codec 'zzzz'" in outcome(tmp_path / "take", neither).message


@pytest.mark.requirement("FILE-015")
@pytest.mark.parametrize("case", ["table", "lvm"])
@pytest.mark.parametrize("remark", ["# lost 300 samples", "buffer overrun"])
def test_text_among_samples_is_named_and_never_spliced_out_unless_times_go_on(case, remark, saved):
    path, data = saved[case]
    lines = data.decode().split("\n")
    lines.insert(999, remark)
    untimed = lines if case == "lvm" else [line.split(",", 1)[-1] for line in lines]
    path.write_text("\n".join(untimed))
    assert "line 1000 " in refusal(path, rate_hz=RATE_HZ).message

    if case == "table" and remark.startswith("#"):
        timed = outcome(path, "\n".join(lines).encode())
        np.testing.assert_allclose(timed.samples, SAMPLES, atol=1e-9)
        assert [each.name for each in timed.origin.reading.left_out] == ["line 1000"]


@pytest.mark.requirement("FILE-015")
def test_a_remark_in_a_labelled_log_is_a_possible_gap_and_a_heart_rate_is_not(tmp_path):
    lines = "".join(f"PCG:{value}\n" for value in COUNTS[:2000, 0])
    (tmp_path / "take").write_text(f"{lines}BPM:72\n{lines}")
    assert len(read_recording(tmp_path / "take", rate_hz=1000).samples) == 4000
    (tmp_path / "take").write_text(f"{lines}dropped:300\n{lines}")
    assert "line 2001 " in refusal(tmp_path / "take", rate_hz=1000).message


def hearts(rate_bpm, seed, roles=("pcg",)):
    channels = tuple(qgate.Channel(name=str(n), role=role) for n, role in enumerate(roles))
    scene = qgate.Scene(channels, duration_s=12, heart=qgate.Heart(rate_bpm))
    return qgate.simulate(scene, seed).recording.samples.T


@pytest.mark.requirement("FILE-012")
@pytest.mark.parametrize("names", ["take1 take2", "before after", "pcg_run_1 pcg_run_2", "x1 x2"])
def test_arrays_of_two_takes_are_not_two_sensors(names, tmp_path):
    first, second = names.split()
    takes = {first: hearts(72, 1)[0], second: hearts(96, 2)[0]}
    scipy.io.savemat(path := tmp_path / "take.mat", {**takes, "fs": 2000})

    error = refusal(path)

    assert error.code == "ambiguous"
    assert all(f"--channels {name}" in error.message for name in takes)
    np.testing.assert_array_equal(read_recording(path, channels=second).samples.T[0], takes[second])


@pytest.mark.requirement("FILE-012")
@pytest.mark.parametrize("kind", ["cells", "unnamed arrays"])
def test_unnamed_arrays_are_sensors_only_if_they_beat_together(kind, tmp_path):
    def save(arrays):
        if kind == "cells":
            scipy.io.savemat(tmp_path / "take.mat", {"data": layouts.cells(*arrays)})
        else:
            np.savez(tmp_path / "take.npz", *arrays)
        return next(tmp_path.iterdir())

    assert read_recording(save(hearts(72, 1, ("pcg", "pcg"))), rate_hz=2000).samples.shape[1] == 2
    path = save([hearts(72, 1)[0], hearts(96, 2)[0]])
    assert "--channels 1 (24000 samples) or --channels 2" in refusal(path, rate_hz=2000).message


@pytest.mark.requirement("FILE-004")
@pytest.mark.parametrize("name", ["pcg_ppg", "ECG_PCG"])
def test_a_matrix_named_for_two_signals_holds_them_in_that_order(name, tmp_path):
    roles = name.lower().split("_")
    scipy.io.savemat(path := tmp_path / "take.mat", {name: SAMPLES.T, "fs": RATE_HZ})
    assert [role for _, role in names_and_roles(read_recording(path))] == roles

    scipy.io.savemat(path, {name: np.c_[SAMPLES, -SAMPLES[:, 0]], "fs": RATE_HZ})
    assert refusal(path).code == "ambiguous"
    np.testing.assert_array_equal(read_recording(path, channels=2).samples, SAMPLES[:, 1:])


@pytest.mark.requirement("FILE-009", "FILE-010")
def test_a_slow_ecg_beside_the_sound_is_passed_over_or_joined_to_it(tmp_path):
    sound, lead = hearts(72, 0, ("pcg", "ecg"))
    (folder := tmp_path / "export").mkdir()
    soundfile.write(folder / "PCG.wav", sound, 2000, "FLOAT")
    soundfile.write(folder / "ECG1.wav", lead[::4], 500, "FLOAT")

    reasons = {entry.path.name: entry.passed_over for entry in list_folder(folder)}
    assert reasons == {"PCG.wav": None, "ECG1.wav": "it holds an ECG, which only --as-one reads"}
    assert "holds an ECG" in refusal(folder / "ECG1.wav").message
    assert "agrees with the sound" in run("check", folder, "--as-one").stdout


@pytest.mark.requirement("FILE-011")
def test_an_opensignals_export_of_2015_has_a_counter_and_then_its_inputs(tmp_path):
    device = '{"a": {"sensor": ["CUSTOM", "ECG"], "label": ["CH1", "CH2"], "sampling rate": 1000}}'
    rows = "".join(f"{n}\t{a}\t{b}\t\n" for n, (a, b) in enumerate(COUNTS))
    (tmp_path / "take").write_text(f"# OpenSignals Text File Format\n# {device}\n# End\n{rows}")

    recording = read_recording(tmp_path / "take")

    assert names_and_roles(recording) == [("CH1", "pcg"), ("CH2", "ecg")]
    np.testing.assert_array_equal(recording.samples, COUNTS)


@pytest.mark.requirement("FILE-015")
def test_a_run_that_labview_appended_later_is_not_a_further_segment(saved):
    path, data = saved["lvm"]
    start, mark, rest = data.partition(b"Delta_X")
    first = start + b"Time\t10:59:58,5\t10:59:58,5\n" + mark + rest

    def then(time):
        return outcome(path, first + b"\t\nChannels\t2\nTime\t" + time + b"\n" + mark + rest)

    assert len(then(b"11:00:01,5").samples) == 2 * len(SAMPLES)
    assert then(b"11:00:04,0").code == "joined"


@pytest.mark.requirement("FILE-014")
def test_variables_that_were_appended_to_an_export_are_listed(saved):
    path, data = saved["LabChart MATLAB 4"]
    reading = outcome(path, data + saved["matlab 4"][1]).origin.reading
    assert "sound" in [each.name for each in reading.left_out]
