import numpy as np
import pytest

import qgate
from device_io.simulator import Scene, simulate


@pytest.mark.requirement("GATE-017")
@pytest.mark.parametrize(("hz", "counts"), [(575, True), (675, False)])
def test_the_murmur_policy_hears_up_to_600_hz(hz, counts):
    take = simulate(Scene(duration_s=10, background=0.05))
    plain = take.recording.samples[:, 0]
    t = np.arange(len(plain)) / 2000
    in_s1 = sum((start <= t) & (t < end) for start, end, state in take.segments if state == "s1")
    with_tone = plain + 0.05 * in_s1 * np.sin(2 * np.pi * hz * t)
    before, after = (qgate.assess(x, 2000, policy="murmur").snr_db for x in (plain, with_tone))
    assert (after > before + 1) == counts
