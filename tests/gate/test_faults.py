import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import qgate
from tests.gate.takes import policy_with, samples

CLEAR = samples(background=0.01)
SECONDS = np.arange(len(CLEAR)) / 2000


def with_value(value, where):
    return np.where(where, value, CLEAR)


DAMAGED = {
    "zeros": (0 * CLEAR, "flat", "no_signal"),
    "constant": (0 * CLEAR + 3, "flat", "no_signal"),
    "one nan": (with_value(np.nan, SECONDS == 1), "non_finite", "non_finite"),
    "one infinity": (with_value(np.inf, SECONDS == 14), "non_finite", "non_finite"),
    "gaps of zeros": (with_value(0, SECONDS % 3 > 2.9), "dropouts", "dropouts"),
    "a held value": (with_value(0.01, SECONDS % 4 > 3.9), "dropouts", "dropouts"),
    "mostly silence": (with_value(0, SECONDS > 6), "dropouts", "dropouts"),
    "clipped": ((400 * CLEAR).clip(-1, 1), "clipping", "clipping"),
    "50 Hz": (CLEAR + 0.2 * np.sin(2 * np.pi * 50.1 * SECONDS), "mains_hum", "mains_hum"),
    "120 Hz": (CLEAR + 0.2 * np.sin(2 * np.pi * 119.9 * SECONDS), "mains_hum", "mains_hum"),
}


@pytest.mark.requirement("GATE-011")
@pytest.mark.parametrize(("audio", "fault", "reason"), DAMAGED.values(), ids=DAMAGED)
def test_a_damaged_sensor_fails_alone_and_gives_way_to_a_sound_one(audio, fault, reason):
    alone = qgate.assess(audio, 2000)
    assert (alone.verdict, alone.reasons[0], alone.quality_score) == ("fail", reason, 0)
    assert fault in alone.sensors[0].faults

    beside = qgate.assess(np.column_stack([audio, samples(background=0.06)]), 2000)
    assert (beside.verdict, beside.selected_sensor) == ("pass", "2")
    assert beside.guidance.message.endswith("Check sensor 1.")


@pytest.mark.requirement("GATE-011")
def test_silence_is_still_a_dropout_after_resampling():
    audio = soxr.resample(with_value(0, SECONDS % 4 > 3.4), 2000, 44100)
    assert qgate.assess(audio, 44100).reasons[0] == "dropouts"


@pytest.mark.requirement("GATE-011")
def test_a_clean_window_beside_a_dropout_passes_and_the_fault_is_shown():
    found = qgate.assess(with_value(0, np.abs(SECONDS - 3) < 0.5), 2000)
    assert (found.verdict, found.sensors[0].faults) == ("pass", ("dropouts",))
    assert found.window_s[0] >= 3.5


@pytest.mark.requirement("GATE-020")
def test_six_unbroken_cycles_between_dropouts_pass_on_those_alone():
    found = qgate.assess(with_value(0, (np.abs(SECONDS - 2) < 0.2) | (SECONDS % 10.5 > 10)), 2000)
    assert (found.verdict, found.sensors[0].faults) == ("pass", ("dropouts",))
    assert found.window_s == pytest.approx((2.25, 9.95), abs=0.051)
    assert found.cycles >= 6


@pytest.mark.requirement("GATE-020")
def test_a_stretch_between_dropouts_is_a_last_resort():
    broken = with_value(0, np.abs(SECONDS - 7.5) < 0.1)
    found = qgate.assess(np.column_stack([broken, samples(background=0.06)]), 2000)
    assert (qgate.assess(broken, 2000).verdict, found.selected_sensor) == ("pass", "2")


@pytest.mark.requirement("GATE-020")
@pytest.mark.parametrize(("lost_s", "lost_share"), [(4, 0.25), (0.2, 0)])
def test_a_sensor_that_loses_too_much_is_not_trusted_between_its_dropouts(lost_s, lost_share):
    audio = with_value(0, np.abs(SECONDS - 8 - lost_s / 2) < lost_s / 2)
    verdicts = [
        qgate.assess(audio, 2000, policy=policy_with("faults", lost_share=share)).reasons[:1]
        for share in (lost_share, 0.5)
    ]
    assert verdicts == [("dropouts",), ()]


@pytest.mark.requirement("GATE-011")
@pytest.mark.parametrize(
    "audio",
    [
        pytest.param(np.pad(CLEAR[:16000], 400), id="padded"),
        pytest.param(CLEAR.clip(-0.06, 0.06), id="peaks clipped"),
        pytest.param(np.round(samples() * 250), id="six bits"),
        pytest.param(CLEAR + 0.005 * np.sin(2 * np.pi * 60 * SECONDS), id="a little hum"),
    ],
)
def test_harmless_flaws_are_no_fault(audio):
    found = qgate.assess(audio, 2000)
    assert (found.verdict, found.sensors[0].faults) == ("pass", ())


@pytest.mark.requirement("GATE-012")
@pytest.mark.parametrize(
    ("frames", "reason"),
    [(0, "no_signal"), (1, "no_signal"), *((n, "too_few_cycles") for n in (2, 999, 1000, 7000))],
)
def test_short_input_fails_with_its_reason(frames, reason):
    found = qgate.assess(CLEAR[:frames], 2000)
    assert (found.verdict, found.reasons[0]) == ("fail", reason)


@pytest.mark.requirement("GATE-012")
@pytest.mark.filterwarnings("error")
@given(
    pattern=arrays(np.float64, st.tuples(st.integers(1, 900), st.integers(1, 3))),
    frames=st.integers(0, 14000),
    rate_hz=st.floats(800, 5000),
)
def test_any_numbers_give_a_fail_that_can_be_signed(pattern, frames, rate_hz):
    found = qgate.assess(np.resize(pattern, (frames, pattern.shape[1])), rate_hz)
    assert found.verdict == "fail"
    assert found.reasons
    assert qgate.Assessment.model_validate_json(found.model_dump_json()) == found
