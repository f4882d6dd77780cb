"""However a take is laid out, it is read, and judged, as its WAV files are."""

from functools import cache

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from device_io.files import read_recording
from device_io.recording import Channel
from device_io.simulator import Heart, Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.library import assess_recording
from tests.files.layouts import RATE_HZ, TEXT, WRITERS, rows, save_text
from tests.files.samples import refusal

pytestmark = pytest.mark.requirement("FILE-011")


@cache
def take(seed):
    """A heart sound and its ECG, in eighths, which every layout holds exactly."""
    channels = Channel(name="PCG"), Channel(name="ECG", role="ecg")
    scene = Scene(channels, RATE_HZ, 6, Heart(rate_bpm=70 + seed % 30))
    samples = simulate(scene, seed).recording.samples
    return tuple(np.round(4000 * samples / np.abs(samples).max(axis=0)).T / 8)


def by_role(recording):
    roles = [channel.role for channel in recording.channels]
    assert sorted(roles) == ["ecg", "pcg"]
    return recording.samples[:, [roles.index("pcg"), roles.index("ecg")]].T


def assessed(recording):
    """The assessment, with each channel called by its role."""
    text = assess_recording(recording, load_policy("screening"), load_model()).model_dump_json()
    for channel in recording.channels:
        text = text.replace(f'"{channel.name}"', f'"{channel.role}"')
        text = text.replace(f"ensor {channel.name}", f"ensor {channel.role}")
    return text


@pytest.fixture(scope="module")
def assessed_as_wav(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("wav") / name for name in ("pcg.wav", "ecg.wav")]

    @cache
    def assess(seed):
        for path, signal in zip(paths, take(seed), strict=True):
            soundfile.write(path, signal, RATE_HZ, "DOUBLE")
        return assessed(read_recording(*paths))

    return assess


@pytest.mark.parametrize("case", WRITERS)
@settings(max_examples=2)
@given(seed=st.integers(0, 7))
def test_a_take_in_any_layout_is_judged_as_its_wav_is(case, seed, assessed_as_wav, tmp_path):
    WRITERS[case](tmp_path / "take", *take(seed))

    recording = read_recording(tmp_path / "take")

    np.testing.assert_array_equal(by_role(recording), take(seed))
    assert (recording.origin.reading.exporter or "-") == case.split()[0]
    assert (recording.rate_hz, recording.origin.cut_off) == (RATE_HZ, False)
    assert assessed(recording) == assessed_as_wav(seed)


@pytest.mark.requirement("FILE-005")
@pytest.mark.parametrize("case", TEXT)
def test_a_text_layout_reads_the_same_however_it_was_saved(case, tmp_path):
    signals = [signal[:1500] for signal in take(0)]
    for dialect in [
        (",", ".", "utf-8-sig", "\r\n"),
        (",", ",", "utf-16-be", "\n"),
        (";", ",", "cp1252", "\r\n"),
        ("\t", ",", "utf-16", "\r"),
        ("|", ".", "utf-32", "\n"),
    ]:
        recording = read_recording(save_text(tmp_path / "take", TEXT[case](*signals), *dialect))
        np.testing.assert_array_equal(by_role(recording), signals, err_msg=str(dialect))
        assert (recording.rate_hz, recording.origin.cut_off) == (RATE_HZ, False), dialect


def audacity(order, body, scale="linear"):
    return [
        ["sample-data.txt   2 channels (stereo)"],
        [order],
        [f"Sample Rate: {RATE_HZ} Hz. Sample values on {scale} scale."],
        ["Length processed: 6000 samples 6.00000 seconds."],
        [],
        *body,
    ]


AUDACITY = {
    "Left channel then Right channel on same line.": lambda a, b: rows(
        range(1, 6001), a, range(1, 6001), b
    ),
    "Left and right channels on alternate lines.": lambda a, b: rows(
        np.arange(12_000) // 2 / RATE_HZ, np.c_[a, b].ravel()
    ),
    "Left channel first then right channel.": lambda a, b: [
        *(["Left Channel."], [], *rows(a), [], []),
        *(["Right Channel."], [], *rows(b)),
    ],
    "One row per channel.": lambda a, b: [
        *(["Left Channel."], [], [",".join(map(str, a)) + ","], []),
        *(["Right Channel."], [], [",".join(map(str, b)) + ","]),
    ],
}


@pytest.mark.parametrize("order", AUDACITY)
def test_audacitys_two_channels_are_never_joined(order, tmp_path):
    body = AUDACITY[order](*take(0))

    recording = read_recording(save_text(tmp_path / "take", audacity(order, body)))

    np.testing.assert_array_equal(recording.samples.T, take(0))
    assert (recording.rate_hz, recording.origin.cut_off) == (RATE_HZ, False)
    decibels = save_text(tmp_path / "take", audacity(order, body, "dB"))
    assert "export them on the linear scale" in refusal(decibels).message


@pytest.mark.requirement("FILE-006")
@pytest.mark.parametrize("case", ["AcqKnowledge in minutes", "Audacity"])
def test_fewer_rows_than_the_heading_counts_are_cut_off(case, tmp_path):
    table = TEXT[case](*take(0)) if case in TEXT else audacity("", rows(*take(0)))
    recording = read_recording(save_text(tmp_path / "take", table[:-1000]))
    assert (len(recording.samples), recording.origin.cut_off) == (5000, True)
