import hashlib

import edfio
import numpy as np
import pytest
import soundfile

import qgate
from device_io.files import read_recording
from tests.files.samples import RATE_HZ, SAMPLES, TIMES_S, names_and_roles, refusal


@pytest.fixture
def file_with(tmp_path):
    def write(*names):
        columns = {name: SAMPLES[:, 0] + n for n, name in enumerate(names)}
        np.savez(tmp_path / "take.npz", fs=RATE_HZ, **columns)
        return tmp_path / "take.npz"

    return write


@pytest.mark.requirement("FILE-004")
@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("ecg", ["ECG", "ekg_mV", "rawECG", "ECG2", "MLII", "Lead II", "aVR"]),
        ("ppg", ["PPG", "IR", "Pleth", "red", "pulse (a.u.)"]),
        ("ambient", ["AUX1", "noise mic", "Ambient"]),
        ("pcg", ["mitral", "Dev1/ai0", "third", "AV", "chair"]),
        (None, ["SpO2", "label", "heart rate", "Resp", "Blood Pressure", "GSR"]),
    ],
)
def test_a_channels_role_comes_from_its_name(role, names, file_with):
    found = names_and_roles(read_recording(file_with("sound", *names)))
    assert found[1:] == [(name, role) for name in names if role]


@pytest.mark.requirement("FILE-004")
def test_beside_a_named_heart_sound_an_unknown_channel_is_left_out_unless_asked_for(file_with):
    path = file_with("x", "PCG", "ECG")
    assert names_and_roles(read_recording(path)) == [("PCG", "pcg"), ("ECG", "ecg")]
    assert names_and_roles(read_recording(path, channels="x,ecg")) == [("x", "pcg"), ("ECG", "ecg")]
    assert refusal(path, channels="3").code == "no_heart_channel"


@pytest.mark.requirement("FILE-004")
def test_picked_channels_keep_their_numbers(tmp_path):
    soundfile.write(tmp_path / "take.wav", np.tile(np.arange(1, 9, dtype="i2"), (50, 1)), 2000)

    recording = read_recording(tmp_path / "take.wav", channels="1,2, 4-7,2")

    assert [channel.name for channel in recording.channels] == list("124567")
    np.testing.assert_array_equal(recording.samples[0] * 2**15, [1, 2, 4, 5, 6, 7])
    for wrong in ["0", "9", "7-4", "1,,2", "1-999999999999", "left", ""]:
        assert "from 1 to 8" in refusal(tmp_path / "take.wav", channels=wrong).message


@pytest.mark.requirement("FILE-003", "FILE-004")
def test_a_slower_ecg_is_brought_to_the_rate_of_the_sound(tmp_path):
    ecg = np.sin(2 * np.pi * TIMES_S)
    signals = [
        edfio.EdfSignal(ecg[::16], 500, label="ECG"),
        edfio.EdfSignal(SAMPLES[:, 0], RATE_HZ, label="Chest"),
        edfio.EdfSignal(ecg[::800], 10, label="Position"),
    ]
    edfio.Edf(signals).write(tmp_path / "take.edf")

    recording = read_recording(tmp_path / "take.edf")

    assert names_and_roles(recording) == [("ECG", "ecg"), ("Chest", "pcg")]
    np.testing.assert_allclose(recording.samples[:-16, 0], ecg[:-16], atol=1e-3)
    assert refusal(tmp_path / "take.edf", rate_hz=2000).code == "contradictory_rate"


@pytest.mark.requirement("FILE-002", "FILE-010")
def test_tracks_of_one_take_are_joined_and_others_refused(tmp_path):
    def track(name, samples, rate_hz=RATE_HZ):
        soundfile.write(tmp_path / name, samples, rate_hz)
        return tmp_path / name

    first, second = track("a.wav", SAMPLES[:, 0]), track("b.flac", SAMPLES[:, 1])
    tracks = first, second, track("jane_ecg.wav", -SAMPLES[:, 0])
    recording = read_recording(*tracks)

    assert names_and_roles(recording) == [("1", "pcg"), ("2", "pcg"), ("3", "ecg")]
    np.testing.assert_array_equal(recording.samples[:, :2], SAMPLES)
    digests = tuple(hashlib.sha256(path.read_bytes()).hexdigest() for path in tracks)
    assert (recording.origin.format, recording.origin.file_sha256) == ("wav+flac", digests)
    assert refusal(first, tmp_path / "e.wav").message.startswith("e.wav: there is no such file")
    assert refusal(first, track("c.wav", SAMPLES[:900])).code == "not_one_take"
    assert refusal(first, track("d.wav", SAMPLES, 4000)).code == "contradictory_rate"


@pytest.mark.requirement("FILE-004")
@pytest.mark.parametrize("channels", [2, [2], np.array([2]), ("b",), range(2, 3)])
def test_channels_may_be_a_number_or_a_list(channels, file_with):
    assert names_and_roles(read_recording(file_with("a", "b"), channels=channels)) == [("b", "pcg")]


@pytest.mark.requirement("FILE-008")
def test_an_argument_of_the_wrong_type_is_named(file_with):
    path = file_with("a")
    assert read_recording(path, profile="audio").origin.profile.name == "audio"
    assert refusal(path, rate_hz="8000").code == "bad_rate"
    assert refusal(path, channels=1.5).message.startswith("channels: ")
    assert refusal(path, profile=3).message.startswith("profile: ")
    assert refusal(None).message.startswith("path: ")


@pytest.mark.requirement("FILE-008")
@pytest.mark.parametrize("wrong", [{"policy": None}, {"policy": 3}, {"model": 3}, {"device": []}])
def test_assess_names_an_argument_of_the_wrong_type(wrong):
    with pytest.raises(qgate.InputError, match=f"^{min(wrong)}: expected a name or a path"):
        qgate.assess([0.0] * 4000, 2000, **wrong)
