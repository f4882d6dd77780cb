"""What every driver must do. To hold a new one to it, add its stand-in to RIGS."""

import numpy as np
import pytest
import soundfile
import soxr

from device_io.drivers import capture
from tests.command import json_lines, logged, qgate, signed_statement
from tests.drivers.rigs.ni_server import ArrayRig, PatchRig
from tests.drivers.rigs.ring import RingRig
from tests.drivers.rigs.serial_board import LineBoard, PacketBoard
from tests.drivers.rigs.sound_card import SoundCard

RIGS = [PatchRig, ArrayRig, PacketBoard, LineBoard, RingRig, SoundCard]
FAULTS = [
    pytest.param(kind, fault, name, id=f"{kind.__name__}-{fault}")
    for kind in RIGS
    for fault, name in kind.faults
]
TAKE_S = 5


def record(rig, *options):
    settings = [word for setting in rig.settings for word in ("--set", setting)]
    return qgate("record", "--device", rig.device, *settings, "--seconds", TAKE_S, *options)


def noise_for(rig):
    shape = (round(rig.rate_hz), len(rig.profile.channels))
    return np.random.default_rng(0).integers(-999, 1000, shape, dtype=np.int16)


def heart_for(rig, data_dir):
    """One real recording, given to each sensor with its own gain and noise."""
    sound, rate_hz = soundfile.read(data_dir / "circor/training_data/49983_TV.flac")
    sound = soxr.resample(sound[rate_hz : (1 + TAKE_S) * rate_hz], rate_hz, rig.rate_hz)
    rng = np.random.default_rng(0)
    gains = rng.uniform(3000, 9000, len(rig.profile.channels)) / np.abs(sound).max()
    return (np.outer(sound, gains) + rng.normal(0, 20, (len(sound), len(gains)))).astype(np.int16)


@pytest.mark.requirement("DEV-001", "DEV-004")
@pytest.mark.parametrize("kind", RIGS)
def test_a_real_recording_gets_the_verdict_of_its_file(kind, set_up, data_dir, tmp_path):
    rig = set_up(kind)
    counts = heart_for(rig, data_dir)
    soundfile.write(tmp_path / "take.wav", counts, round(rig.rate_hz))
    [from_file] = json_lines(
        qgate("check", tmp_path / "take.wav", "--device", rig.device, "--json")
    )

    rig.play(counts)
    [live] = json_lines(record(rig, "--json", "--out", tmp_path))

    assert live.get("verdict") == from_file["verdict"] == "pass", live
    assert live["selected_sensor"] == from_file["selected_sensor"]
    assert live["heart_rate_bpm"] == pytest.approx(from_file["heart_rate_bpm"], abs=1)
    if rig.lossless:
        assert live["snr_db"] == pytest.approx(from_file["snr_db"], abs=0.011)
    recording = signed_statement(tmp_path, live["record_id"])["predicate"]["recording"]
    assert (recording["rate_hz"], recording["frames"]) == (rig.rate_hz, len(counts))
    assert (recording["origin"]["kind"], recording["origin"]["lossy"]) == ("live", not rig.lossless)
    assert recording["origin"]["device"]["driver"] == rig.profile.driver


@pytest.mark.requirement("DEV-001")
@pytest.mark.parametrize("kind", [kind for kind in RIGS if kind.lossless])
def test_a_lossless_link_gives_every_sample_to_its_own_channel(kind, set_up):
    rig = set_up(kind)
    counts = noise_for(rig)
    rig.play(counts)

    take = capture(rig.profile, 0.5)

    np.testing.assert_array_equal(take.samples * rig.full_scale, counts[: len(counts) // 2])
    assert take.channels == rig.profile.channels


@pytest.mark.requirement("DEV-002", "DEV-003")
@pytest.mark.parametrize(("kind", "fault", "name"), FAULTS)
def test_a_fault_is_named_and_logged_and_the_next_take_works(kind, fault, name, set_up):
    rig = set_up(kind)
    rig.play(noise_for(rig), fault)

    result = record(rig, "--json")

    assert result.exit_code == 2
    assert json_lines(result)[0]["error"]["code"] == name
    assert [entry["details"]["fault"] for entry in logged("device_fault")] == [name]
    assert logged("decision") == []

    rig.play(noise_for(rig))
    assert capture(rig.profile, 0.1).duration_s == pytest.approx(0.1)
