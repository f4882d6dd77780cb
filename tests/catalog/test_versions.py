from pathlib import Path

import pytest

import qgate
from qgate.catalog import by_name
from tests.gate.takes import samples

pytestmark = pytest.mark.requirement("GATE-024")


def test_a_bare_name_is_the_newest_version_by_number():
    paths = [Path(f"a-b-{version}.toml") for version in ("2.0.0", "10.0.0", "9.1.0")]
    found = by_name(paths)
    assert (found["a-b"], found["a-b@9.1.0"]) == (paths[1], paths[2])


def test_a_pinned_policy_and_model_are_the_ones_that_decide():
    policy, model = qgate.load_policy("timing@1.0.0"), qgate.load_model("segmenter@1.0.0")
    assert (policy.name, policy.version, model.manifest.version) == ("timing", "1.0.0", "1.0.0")
    by_name = qgate.assess(samples(), 2000, policy="timing@1.0.0", model="segmenter@1.0.0")
    assert by_name == qgate.assess(samples(), 2000, policy=policy, model=model)


@pytest.mark.parametrize(
    ("pin", "known"),
    [
        ({"policy": "screening@0.9"}, "screening@1.0.0"),
        ({"model": "segmenter@7"}, "segmenter@1.0.0"),
    ],
)
def test_an_unknown_version_is_refused_with_those_that_exist(pin, known):
    with pytest.raises(qgate.InputError, match=known):
        qgate.assess(samples(), 2000, **pin)
