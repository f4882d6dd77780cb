"""Files that could be read in two ways, files with gaps, and the account of what was read."""

import re
import shlex

import h5py
import numpy as np
import pytest
import scipy.io

from device_io.files import read_recording
from device_io.origin import MAX_LEFT_OUT, Origin
from device_io.profiles import load_profile
from tests.files import layouts
from tests.files.layouts import RATE_HZ, plain, save_hdf5, save_npz, save_tdms, save_text
from tests.files.samples import names_and_roles, refusal

A, B = np.random.default_rng(0).integers(-999, 999, (2, 4000)) / 8
ROWS = np.arange(4000)


def save_matlab(path, **variables):
    scipy.io.savemat(path, variables, appendmat=False)
    return path


def table(path, heading, *columns):
    return save_text(path, plain([heading.split(",")] if heading else [], *columns), ",")


TWO_READINGS = {
    "a longer spectrum": (
        lambda path: save_matlab(path, x=A, mag=abs(np.fft.rfft(A, 8192))),
        [(4000, 1), (4097, 1)],
    ),
    "a spectrum as long as the sound": (
        lambda path: save_matlab(path, x=A, f=ROWS / 4, P=np.fft.fftshift(np.angle(np.fft.fft(A)))),
        [(4000, 1), (4000, 1)],
    ),
    "a sound as long as a frequency axis": (
        lambda path: save_matlab(path, x=A, f=ROWS / 4, part=A[:3000]),
        [(4000, 1), (3000, 1)],
    ),
    "two sites, one after the other": (
        lambda path: save_npz(path, pcg_aortic=A, pcg_mitral=B[:3000]),
        [(4000, 1), (3000, 1)],
    ),
    "an ECG of another length": (
        lambda path: save_npz(path, pcg=A, ecg=B[:3000]),
        [(4000, 1), (4000, 2)],
    ),
    "runs of two lengths": (
        lambda path: save_tdms(path, {"Run 1/ai0": A[:1500], "Run 2/ai1": B}),
        [(1500, 1), (4000, 1)],
    ),
    "runs of one length": (
        lambda path: save_hdf5(path, {"a/pcg": A, "a/ecg": B, "b/pcg": B, "b/ecg": A}, {}),
        [(4000, 2), (4000, 2)],
    ),
    "LabChart's blocks as text": (
        lambda path: save_text(path, layouts.labchart(A, B) + layouts.labchart(B[:900], A)),
        [(4000, 2), (900, 2)],
    ),
    "LabChart's blocks in MATLAB": (
        lambda path: save_matlab(path, **layouts.labchart_variables((A, B), (B, A))),
        [(4000, 2), (4000, 2)],
    ),
    "sheets": (
        lambda path: layouts.save_workbook(
            path, one=plain([["a"]], A), two=plain([["a"]], B[:900])
        ),
        [(4000, 1), (900, 1)],
    ),
    "a comma before one digit": (
        lambda path: table(path, "", (A + 500).astype(int), (8 * B % 10).astype(int)),
        [(4000, 1), (4000, 2)],
    ),
}


@pytest.mark.requirement("FILE-012")
@pytest.mark.parametrize("case", TWO_READINGS)
def test_two_readings_are_named_and_the_option_given_for_each_works(case, tmp_path):
    save, shapes = TWO_READINGS[case]
    path = save(tmp_path / "take")

    error = refusal(path, rate_hz=RATE_HZ)

    assert error.code == "ambiguous"
    options = [shlex.split(o)[0] for o in re.findall(r'--channels (".*?"|[\w,]*\w)', error.message)]
    read = [read_recording(path, rate_hz=RATE_HZ, channels=option) for option in options]
    assert sorted(recording.samples.shape for recording in read) == sorted(shapes)
    assert not any(recording.origin.cut_off for recording in read)


@pytest.mark.requirement("FILE-012")
def test_a_name_that_two_takes_share_does_not_join_them(tmp_path):
    path = save_tdms(tmp_path / "take", {"Run 1/PCG": A, "Run 2/PCG": B})
    assert refusal(path, channels="PCG").code == "bad_channels"
    np.testing.assert_array_equal(read_recording(path, channels="Run 2/PCG").samples[:, 0], B)


@pytest.mark.requirement("FILE-012")
def test_groups_that_are_named_as_sensors_are_one_take(tmp_path):
    path = save_tdms(tmp_path / "take", {"Sensor 1/Voltage": A, "Sensor 2/Voltage": B})
    np.testing.assert_array_equal(read_recording(path).samples.T, [A, B])


@pytest.mark.requirement("FILE-012")
@pytest.mark.parametrize(
    ("heading", "columns", "code", "words"),
    [
        ("PCG,ambient", [A, B, A], "ambiguous", "does not name each of the 3 columns"),
        ("", [[f"A0:{a}" for a in A], B], "bad_table", "a number and text in one cell"),
        ("", [[f"10:15:00.000 {a}" for a in A], B], "bad_table", "a number and text in one cell"),
        ("channel,value", [ROWS % 3, A], "bad_table", "different signals"),
        ("which,value", [["PCG", "ECG"] * 2000, A], "bad_table", "different signals"),
        ("time,PCG", [ROWS // 999, ROWS % 999, ROWS % 2, ROWS % 77], "bad_table", "both the dec"),
        ("value", [[f"{1500 + a:,}" for a in A]], "bad_table", "thousands separator"),
        ("value", [[f'"{1500 + a:,}"' for a in A]], "bad_table", "thousands separator"),
        ("", [[f"PCG:{a}" for a in A[:99]] + ["CG:1"] + ["PCG:2"] * 99], "bad_table", "line 100 "),
    ],
)
def test_a_table_whose_columns_are_in_doubt_is_refused(heading, columns, code, words, tmp_path):
    error = refusal(table(tmp_path / "take", heading, *columns), rate_hz=RATE_HZ)
    assert (error.code, words in error.message) == (code, True), error.message


@pytest.mark.requirement("FILE-005", "FILE-012")
@pytest.mark.parametrize("heading", ["", "Spannung", "Spannung, gefiltert"])
@pytest.mark.parametrize("spelling", ["{:.3f}", "{:g}"])
def test_a_decimal_comma_with_no_leading_zero_does_not_make_two_channels(
    heading, spelling, tmp_path
):
    volts = (2.5 + A / 500).round(3)
    path = table(tmp_path / "take", heading, [spelling.format(v).replace(".", ",") for v in volts])
    np.testing.assert_array_equal(read_recording(path, rate_hz=RATE_HZ).samples.T, [volts])


@pytest.mark.requirement("FILE-005")
@pytest.mark.parametrize(
    "heading", ["0", "4000", "Heart rate monitor", 'Ward report\n""\nvalue', "2024\nvalue"]
)
def test_what_stands_above_one_column_is_neither_a_sample_nor_damage(heading, tmp_path):
    counts = (500 + A / 9).astype(int)
    recording = read_recording(table(tmp_path / "take", heading, counts), rate_hz=RATE_HZ)
    np.testing.assert_array_equal(recording.samples.T, [counts])
    assert not recording.origin.cut_off


@pytest.mark.requirement("FILE-005")
@pytest.mark.parametrize("every", [2, 700])
def test_a_doubled_tab_is_one_separator(every, tmp_path):
    rows = [[a, *[""] * (n % every == 1), b] for n, (a, b) in enumerate(layouts.rows(A, B))]
    recording = read_recording(save_text(tmp_path / "take", rows), rate_hz=RATE_HZ)
    np.testing.assert_array_equal(recording.samples.T, [A, B])


@pytest.mark.requirement("FILE-004", "FILE-005")
def test_a_dated_first_row_with_a_bad_value_does_not_replace_the_names(tmp_path):
    stamps = layouts.times_of_day(A, "%d %b %Y %H:%M:%S.%f")
    assert refusal(table(tmp_path / "take", "when,ECG", stamps, ["#DIV/0!", *A[1:]])).code == (
        "no_heart_channel"
    )


@pytest.mark.requirement("FILE-005")
def test_a_column_that_ends_early_does_not_move_the_start(tmp_path):
    rows = [
        ["ambient", "PCG"],
        *layouts.rows(A[:400], B[:400]),
        *layouts.rows(A[400:], [""] * 3600),
    ]
    samples = read_recording(save_text(tmp_path / "take", rows, ","), rate_hz=RATE_HZ).samples
    np.testing.assert_array_equal(samples.T, [A, np.where(ROWS < 400, B, np.nan)])


JITTER_MS = np.random.default_rng(1).integers(0, 8, 100).repeat(40)
CLOCKS = {
    "index": ROWS,
    "seq": ROWS % 256,
    "packet": ROWS // 40 % 16,
    "time": ROWS / RATE_HZ,
    "time_ms": 1_700_000_000_000 + ROWS // 40 * 40,
    "arrival time (ms)": ROWS // 40 * 40 + JITTER_MS,
    "stamp": np.array(layouts.times_of_day(ROWS, "%d/%m/%Y %H:%M:%S.%f")),
}


@pytest.mark.requirement("FILE-003")
@pytest.mark.parametrize("name", CLOCKS)
def test_missing_rows_are_refused_whichever_column_shows_them(name, tmp_path):
    def save(kept):
        return table(tmp_path / "take", f"{name},PCG", CLOCKS[name][kept], A[kept])

    assert len(read_recording(save(ROWS), rate_hz=RATE_HZ).samples) == 4000
    error = refusal(save((ROWS < 2000) | (ROWS >= 2080)), rate_hz=RATE_HZ)
    assert (error.code, "sample 2001 (line 2002)" in error.message) == ("uneven_time", True)


@pytest.mark.requirement("FILE-003")
def test_many_small_gaps_are_not_taken_for_jitter(tmp_path):
    kept = ROWS % 50 > 0
    assert (
        refusal(table(tmp_path / "take", "t,a", ROWS[kept] / 2000, A[kept])).code == "uneven_time"
    )


@pytest.mark.requirement("FILE-003")
def test_packets_that_arrive_late_but_whole_are_no_gap(tmp_path):
    stamps = layouts.times_of_day(ROWS, "%H:%M:%S.%f", packet=20)
    stamps[1000:1100] = [stamps[1100]] * 100
    assert read_recording(table(tmp_path / "take", "when,PCG", stamps, A)).rate_hz == RATE_HZ


@pytest.mark.requirement("FILE-003")
def test_a_blank_time_is_named_by_its_line(tmp_path):
    times = [*ROWS[:2999] / 1000, "", *ROWS[3000:] / 1000]
    assert "line 3001" in refusal(table(tmp_path / "take", "time,PCG", times, A)).message


@pytest.mark.requirement("FILE-003")
@pytest.mark.parametrize(
    "line",
    [
        "Sampling rate: 2 000 Hz",
        "Abtastrate: 2.000 Hz",
        "Rate=2'000",
        "Sample interval (ms): 0.5",
        "2000 samples/sec",
        "# 2,000 samples per second",
        "2 kSa/s",
    ],
)
def test_a_stated_rate_is_read_however_it_is_spelled(line, tmp_path):
    assert read_recording(table(tmp_path / "take", f"{line}\nPCG", A)).rate_hz == 2000


@pytest.mark.requirement("FILE-003")
@pytest.mark.parametrize(
    "variables",
    [
        lambda p, e: {"pcg": p, "fs": 1000, "ecg": e, "ecg_fs": 250},
        lambda p, e: {"x": p, "fsX": 1000, "ekg": e, "ECG_sampling_rate": 250},
        lambda p, e: {"pcg": p, "ecg": e, "fs": {"pcg": 1000, "ecg": 250}},
        lambda p, e: {"PCG": {"x": p, "fs": 1000}, "ECG": {"x": e, "fs": 250}},
        lambda p, e: {"pcg": p, "t": ROWS / 1000, "ecg": e, "t_ecg": ROWS[::4] / 1000},
    ],
)
def test_each_variable_has_its_own_rate(variables, tmp_path):
    ecg = np.sin(ROWS / 200)
    recording = read_recording(save_matlab(tmp_path / "take", **variables(A, ecg[::4])))
    assert [signal.rate_hz for signal in recording.origin.reading.signals] == [1000, 250]
    np.testing.assert_allclose(recording.samples[:-4].T, [A[:-4], ecg[:-4]], atol=1e-4)


@pytest.mark.requirement("FILE-003")
def test_a_rate_in_an_attribute_contradicts_the_option(tmp_path):
    path = save_hdf5(tmp_path / "take", {"pcg": A}, {"pcg": {"fs": 1000}})
    assert refusal(path, rate_hz=2000).code == "contradictory_rate"


@pytest.mark.requirement("FILE-013")
def test_the_origin_says_what_was_read_and_what_was_left_out(tmp_path):
    rows = [
        ["Jane Doe"],
        ["t", "PCG", "ECG", "x", "SpO2", "Comment"],
        ["s", "Pa", "mV", "", "%", ""],
    ]
    rows += [*layouts.rows(ROWS / 1000, A, B, A, B, [""] * 4000), ["Signed by John Doe"]]

    origin = read_recording(save_text(tmp_path / "take", rows)).origin

    assert [(s.role, s.unit) for s in origin.reading.signals] == [("pcg", "Pa"), ("ecg", "mV")]
    assert origin.describe_reading() == (
        "table, 4.0 s at 1000 Hz from the file's times; heart sound: PCG (Pa); ECG: ECG (mV); "
        "left out: Comment, line 4004, SpO2 (%), x"
    )
    assert origin.reading.left_out[-1].reason == "another signal is named as the heart sound"
    assert "Doe" not in origin.model_dump_json()
    assert Origin.model_validate_json(origin.model_dump_json()) == origin


@pytest.mark.requirement("FILE-013")
def test_rows_before_a_boards_banner_are_listed_as_left_out(tmp_path):
    path = table(tmp_path / "take", "511\n513\nStarting...", A)
    reading = read_recording(path, rate_hz=RATE_HZ).origin.reading
    assert (reading.frames, [item.name for item in reading.left_out]) == (
        4000,
        ["line 1", "line 2"],
    )


@pytest.mark.requirement("FILE-001")
def test_what_else_an_hdf5_file_holds_does_not_stop_it_being_read(tmp_path):
    path = save_hdf5(tmp_path / "take", {"g/x": A, "g/complex": A * 1j}, {"g": {"fs": 1000}})
    with h5py.File(path, "r+") as file:
        file["g/loop"], file["again"], file["lost"] = file["g"], file["g/x"], h5py.SoftLink("/no")
        file.attrs.update(empty=h5py.Empty("f"), reference=file["g"].ref)
        file["ragged"] = np.array([A[:2], A[:3]], h5py.vlen_dtype(float))
    np.testing.assert_array_equal(read_recording(path, rate_hz=1000).samples.T, [A])


@pytest.mark.requirement("FILE-013")
def test_the_reading_gives_the_source_of_the_rate_and_the_roles_of_the_profile(tmp_path):
    (tmp_path / "device.toml").write_text(
        'format = 1\nname = "d"\nrate_hz = 2000\n'
        'channels = [{ name = "bell" }, { name = "lead", role = "ecg" }]\n'
    )
    path = table(tmp_path / "take", "a,b", A, B)

    reading = read_recording(path, profile=load_profile(tmp_path / "device.toml")).origin.reading

    assert [(signal.name, signal.role) for signal in reading.signals] == [
        ("a", "pcg"),
        ("b", "ecg"),
    ]
    assert reading.rate_source == "profile"
    assert read_recording(path, rate_hz=2000).origin.reading.rate_source == "option"


@pytest.mark.requirement("FILE-013")
def test_a_long_list_of_what_was_left_out_is_cut_short_and_counted(tmp_path):
    path = save_npz(tmp_path / "take", pcg=A, fs=1000, **{f"n{'o' * n}te": n for n in range(100)})
    reading = read_recording(path).origin.reading
    assert (len(reading.left_out), reading.left_out_count) == (MAX_LEFT_OUT, 100)
    assert str(reading).endswith(" and 92 more")


@pytest.mark.requirement("FILE-004")
@pytest.mark.parametrize(
    "name", ["PCG noise-cancelled", "PCG time series", "pcg_over_time", "rawpcg", "PCG (fs=1000)"]
)
def test_another_word_in_its_name_does_not_hide_a_heart_sound(name, tmp_path):
    recording = read_recording(table(tmp_path / "take", f"{name},ECG", A, B), rate_hz=RATE_HZ)
    assert names_and_roles(recording) == [(name, "pcg"), ("ECG", "ecg")]


@pytest.mark.requirement("FILE-004")
def test_a_group_that_holds_everything_gives_no_role_unless_it_is_just_an_ecg(tmp_path):
    assert (
        read_recording(save_tdms(tmp_path / "a", {"Noise test/ai0": A})).channels[0].role == "pcg"
    )
    assert refusal(save_tdms(tmp_path / "b", {"ECG/ai0": A})).code == "no_heart_channel"
