import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import qgate
from tests.gate.takes import PATCH, assess, samples

seeds = st.integers(0, 1000)
few = settings(max_examples=6)


def patch_take(seed):
    return samples(seed, channels=PATCH, source_mm=(25, 10), duration_s=11)


@pytest.mark.requirement("GATE-013")
@few
@given(seed=seeds, exponent=st.floats(-12, 12), offset=st.floats(-100, 100))
def test_gain_and_offset_change_nothing(seed, exponent, offset):
    audio = patch_take(seed)
    gains = 10 ** (exponent * np.linspace(-1, 1, 6))
    plain, scaled = (qgate.assess(x, 2000) for x in (audio, gains * (audio + offset)))
    assert scaled.snr_db == pytest.approx(plain.snr_db, abs=0.011)
    for field in ("verdict", "selected_sensor", "window_s", "segments"):
        assert getattr(scaled, field) == getattr(plain, field)


@pytest.mark.requirement("GATE-013")
@few
@given(seed=seeds, signs=st.lists(st.sampled_from([-1, 1]), min_size=6, max_size=6))
def test_polarity_changes_nothing(seed, signs):
    audio = patch_take(seed)
    assert qgate.assess(audio * signs, 2000) == qgate.assess(audio, 2000)


@pytest.mark.requirement("GATE-013")
@few
@given(seed=seeds, order=st.permutations(range(6)))
def test_channel_order_changes_nothing(seed, order):
    audio = patch_take(seed)
    plain, shuffled = qgate.assess(audio, 2000), qgate.assess(audio[:, order], 2000)
    assert order[int(shuffled.selected_sensor) - 1] == int(plain.selected_sensor) - 1
    assert [sensor.snr_db for sensor in shuffled.sensors] == [
        plain.sensors[n].snr_db for n in order
    ]
    assert (shuffled.verdict, shuffled.segments) == (plain.verdict, plain.segments)


@pytest.mark.requirement("GATE-013")
@few
@given(seed=seeds, low_hz=st.floats(5, 25), high_hz=st.floats(150, 800))
def test_mild_filtering_moves_the_snr_little(seed, low_hz, high_hz):
    audio = samples(seed, background=0.06)
    filtered = signal.lfilter(*signal.butter(1, (low_hz, high_hz), "band", fs=2000), audio)
    plain_db = qgate.assess(audio, 2000).snr_db
    assert qgate.assess(filtered, 2000).snr_db == pytest.approx(plain_db, abs=1.5)


@pytest.mark.requirement("GATE-030")
@few
@given(seed=seeds)
def test_more_noise_never_turns_a_fail_into_a_pass(seed):
    verdicts = [assess(seed, background=level).verdict for level in np.geomspace(0.04, 2, 8)]
    assert (verdicts[0], verdicts[-1]) == ("pass", "fail")
    assert "pass" not in verdicts[verdicts.index("fail") :]


@pytest.mark.requirement("GATE-014")
def test_the_bytes_are_the_same_in_every_run_and_process(tmp_path):
    audio = patch_take(0)
    np.save(tmp_path / "take.npy", audio)
    script = (
        "import numpy, qgate; print(qgate.assess(numpy.load('take.npy'), 2000).model_dump_json())"
    )
    outputs = {qgate.assess(x, 2000).model_dump_json() for x in (audio, np.asfortranarray(audio))}
    for threads in "12":
        env = os.environ | dict.fromkeys(("PYTHONHASHSEED", "OPENBLAS_NUM_THREADS"), threads)
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env)
        outputs.add(printed.decode().strip())
    assert len(outputs) == 1


@pytest.mark.requirement("GATE-014")
def test_the_callers_samples_are_left_alone():
    audio = samples() + 1
    before = audio.copy()
    qgate.assess(audio, 2000)
    np.testing.assert_array_equal(audio, before)
