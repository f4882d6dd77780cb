import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgate.evidence.storage.blobs import pack, unpack

pytestmark = pytest.mark.requirement("EVID-004")

NOISE = np.random.default_rng(0).uniform(-1, 1, 20_000)
PCM = np.floor(NOISE * 2**15) / 2**15


def share_kept(content):
    packed = pack(memoryview(content))
    assert unpack(packed, len(content) + 1) == content
    return len(packed) / max(len(content), 1)


@pytest.mark.parametrize(
    ("samples", "share"),
    [(PCM, 0.25), (NOISE.astype("<f4"), 0.5), (NOISE, 1), (np.zeros(20_000), 0)],
)
def test_samples_take_the_room_that_they_first_had(samples, share):
    assert share_kept(samples.astype("<f8").tobytes()) == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("odd", [-0.0, 1.0, np.nan, np.inf, 1e300, 5e-324, 2.0**-16])
def test_one_sample_that_does_not_fit_is_kept_to_the_bit(odd):
    assert share_kept(np.append(PCM, odd).tobytes()) > 0.49


@given(st.binary(max_size=64))
def test_any_bytes_come_back(content):
    assert share_kept(content) <= 2
