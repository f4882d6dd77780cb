"""Arrival times are made up here, so that nothing depends on how busy the machine is."""

import numpy as np
import pytest

from device_io.drivers.capturing import STALL_S
from device_io.drivers.pace import PaceCheck
from device_io.errors import DeviceError

pytestmark = pytest.mark.requirement("DEV-002")


def first_fault(arrivals_s, *, confirmed=False, backlog=None):
    pace = PaceCheck(2000, rate_is_confirmed=confirmed, backlog=backlog)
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


def jittered(times, seed):
    return np.maximum.accumulate(times + np.random.default_rng(seed).exponential(0.01, len(times)))


@pytest.mark.requirement("DEV-011")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("pause_s", [0.25, 1])
@pytest.mark.parametrize("spare_capacity", [0.04, 0.15, 1])
def test_a_pause_is_accepted_while_a_nearly_full_link_catches_up(spare_capacity, pause_s, seed):
    times = arrivals(1)
    draining = 3 + pause_s + (times - 3) / (1 + spare_capacity)
    assert first_fault(jittered(np.where(times < 3, times, np.fmax(times, draining)), seed)) is None


@pytest.mark.requirement("DEV-011")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gap_s", [0.25, 1])
def test_a_pause_that_is_never_made_up_is_a_loss(gap_s, seed):
    times = arrivals(1)
    code, at_s = first_fault(jittered(times + gap_s * (times >= 3), seed))
    assert (code, at_s < 8) == ("slow_link", True)


@pytest.mark.requirement("DEV-011")
def test_a_slow_device_cannot_hide_behind_pauses():
    in_bursts = np.ceil(arrivals(0.8) / 0.5) * 0.5
    assert first_fault(in_bursts)[0] == "slow_link"


@pytest.mark.requirement("DEV-011")
def test_samples_that_wait_in_the_devices_buffer_are_not_lost():
    times, pace = arrivals(0.9), PaceCheck(2000, rate_is_confirmed=False, backlog=lambda: waiting)
    for blocks, arrival_s in enumerate(times):
        waiting = round(2000 * arrival_s - 100 * blocks)
        pace.note(100, arrival_s)
    assert not pace.loss_is_possible
    assert first_fault(times, backlog=lambda: 0)[0] == "slow_link"
