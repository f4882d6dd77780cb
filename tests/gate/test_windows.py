import pytest

import qgate
from qgate.gate.segmentation.sections import between_dropouts, lay_windows
from tests.gate.takes import damage, segmentation, steady

POLICY = qgate.load_policy()
BEAT = [200, 400, 200, 1200]


def laid(beats):
    return [(*window.seconds, window.cycles) for window in lay_windows(beats, POLICY.window)]


@pytest.mark.requirement("GATE-007")
@pytest.mark.parametrize(
    ("last_samples", "expected"),
    [(999, [(0, 10, 9)]), (1000, [(0, 10, 9), (1, 11, 9)])],
)
def test_windows_step_by_a_second_for_as_long_as_they_fit(last_samples, expected):
    assert laid(segmentation([1000, *BEAT * 10, last_samples])) == expected


@pytest.mark.requirement("GATE-007")
def test_a_short_take_is_one_window():
    assert laid(steady(4)) == [(0, 4.6, 4)]


@pytest.mark.requirement("GATE-004")
@pytest.mark.parametrize(
    ("beat_s", "first"), [(1.5, (0, 10, 6)), (2, (0, 13, 6)), (2.5, (0, 16, 6)), (3, (0, 16, 5))]
)
def test_a_window_grows_until_it_has_six_cycles_or_sixteen_seconds(beat_s, first):
    assert laid(steady(7, beat_s))[0] == first


@pytest.mark.requirement("GATE-007")
def test_a_window_with_too_few_cycles_is_left_out_if_another_has_enough():
    windows = laid(segmentation([1000, *BEAT * 8, 40000]))
    assert windows == [(0, 10, 8), (1, 11, 7), (2, 12, 6)]


@pytest.mark.requirement("GATE-020")
@pytest.mark.parametrize(
    ("dropouts_s", "expected"),
    [
        ([], []),
        ([6.58, 13.42], [(0, 6.5), (13.5, 29.5)]),
        ([6.48, 13.42], [(13.5, 29.5)]),
        ([[7, 8], [30, 31]], [(0, 7), (8, 24), (31, 40)]),
        ([[0, 5], [30, 35]], [(5, 21)]),
        ([[0, 5], [30, 35.01]], []),
        ([20, 20 + 1 / 2048], [(0, 16), (20.1, 36.1)]),
    ],
    ids=["none", "six", "five", "two", "a quarter lost", "more lost", "a sample lost"],
)
def test_the_stretches_between_dropouts(dropouts_s, expected):
    beats = segmentation([1000, *BEAT * 39, 1000])
    windows = between_dropouts(beats, damage(dropouts_s=dropouts_s), POLICY)
    assert [window.seconds for window in windows] == expected
