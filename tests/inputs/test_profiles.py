from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from device_io.errors import InputError
from device_io.profiles import Profile, built_in_profiles, load_profile
from device_io.recording import Channel, Recording

pytestmark = pytest.mark.requirement("INPUT-002")

PAIR = Profile(
    format=1,
    name="pair",
    rate_hz=2000,
    channels=(
        Channel(name="left", position_mm=(10, 0)),
        Channel(name="right", position_mm=(-10, 0)),
        Channel(name="lead", role="ecg"),
    ),
)


def recording_of(*columns):
    channels = [Channel(**dict(zip(("name", "role"), c.split(":"), strict=False))) for c in columns]
    return Recording(np.zeros((9, len(channels))), 4000, tuple(channels))


def test_the_built_in_profiles_have_their_devices_signals():
    found = {
        name: (profile.rate_hz, Counter(channel.role for channel in profile.channels))
        for name in built_in_profiles()
        if (profile := load_profile(name)).name == name
    }
    assert found == {
        "patch-6": (5120, {"pcg": 6}),
        "array-48": (1000, {"pcg": 48, "ecg": 1}),
        "vest-72": (10_000, {"pcg": 72, "ecg": 1}),
        "serial-stethoscope": (2000, {"pcg": 1}),
        "ring": (1000, {"pcg": 1, "ppg": 1}),
        "audio": (48_000, {"pcg": 1}),
    }


@pytest.mark.parametrize(
    ("name", "gap_mm", "span_mm"), [("patch-6", 50, 105), ("array-48", 20, 150)]
)
def test_assumed_positions_keep_to_the_published_sizes(name, gap_mm, span_mm):
    positions = [c.position_mm for c in load_profile(name).channels if c.role == "pcg"]
    nearest_mm = np.sort(cdist(positions, positions))[:, 1]
    assert 0 < nearest_mm.min() <= nearest_mm.max() <= gap_mm
    assert np.ptp(positions, axis=0).max() <= span_mm


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (("1", "2", "3"), ["left", "right", "lead"]),
        (("1", "2"), ["left", "right"]),
        (("ECG:ecg", "a", "b"), ["lead", "left", "right"]),
        (("right", "left"), ["right", "left"]),
        (("a", "IR:ppg", "b", "ECG:ecg"), ["left", "IR", "right", "lead"]),
    ],
)
def test_columns_are_matched_by_name_then_role_then_order(columns, names):
    recording = PAIR.apply(recording_of(*columns))
    assert [channel.name for channel in recording.channels] == names
    assert recording.channels[names.index("left")].position_mm == (10, 0)
    assert (recording.rate_hz, recording.origin.profile.name) == (4000, "pair")


@pytest.mark.parametrize("columns", [("1",), ("1", "2", "3", "4"), ("1", "ECG:ecg"), ("ECG:ecg",)])
def test_a_recording_from_another_device_is_refused(columns):
    with pytest.raises(InputError, match="'pair' has 2 PCG and 1 ECG"):
        PAIR.apply(recording_of(*columns))


def test_a_changed_setting_changes_the_stamp():
    changed = PAIR.with_settings(["port=COM3", "baud = 9600"])
    assert changed.settings == {"port": "COM3", "baud": 9600}
    assert changed.stamp != PAIR.stamp == PAIR.with_settings([]).stamp
