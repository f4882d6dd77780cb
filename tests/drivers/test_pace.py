"""Arrival times are made up here, so that nothing depends on how busy the machine is."""

import numpy as np
import pytest

from device_io.drivers.capturing import STALL_S
from device_io.drivers.pace import Pace
from device_io.errors import DeviceError

pytestmark = pytest.mark.requirement("DEV-002")


def first_fault(arrivals_s, *, confirmed=False):
    pace = Pace(2000, rate_is_confirmed=confirmed)
    for arrival_s in arrivals_s:
        try:
            pace.note(100, arrival_s)
        except DeviceError as error:
            return error.code, arrival_s
    return None


def arrivals(speed, seconds=15):
    return np.arange(0, seconds, 0.05) / speed


@pytest.mark.parametrize(
    ("speed", "name"),
    [
        (0.1, "slow_link"),
        (0.5, "slow_link"),
        (0.9, "slow_link"),
        (1.15, "fast_link"),
        (4, "fast_link"),
    ],
)
def test_a_wrong_pace_is_named_within_two_seconds(speed, name):
    code, at_s = first_fault(arrivals(speed))
    assert (code, at_s <= 2) == (name, True)


@pytest.mark.parametrize(("speed", "name"), [(0.98, "slow_link"), (1.02, "fast_link")])
def test_two_percent_is_caught_before_a_take_of_15_s_ends(speed, name):
    assert first_fault(arrivals(speed))[0] == name


@pytest.mark.parametrize("speed", [0.995, 1, 1.005])
def test_a_cheap_oscillator_on_a_jittery_link_is_accepted_for_ten_minutes(speed):
    times = arrivals(speed, 600)
    late = np.random.default_rng(0).exponential(0.03, len(times))
    assert first_fault(np.maximum.accumulate(times + late)) is None


def test_a_link_that_is_held_up_and_then_catches_up_is_accepted():
    times = arrivals(1)
    held_up = np.where((times > 3) & (times < 3 + STALL_S), 3 + STALL_S, times)
    assert first_fault(held_up) is None


def test_a_backlog_at_the_start_is_not_a_fast_link():
    assert first_fault(np.maximum(arrivals(1), 2)) is None


def test_a_device_that_states_its_rate_may_deliver_early():
    assert first_fault(arrivals(4), confirmed=True) is None
