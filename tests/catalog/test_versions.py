from pathlib import Path

import pytest
import soundfile

import qgate
from qgate.catalog import by_name
from qgate.service.config import load_config
from tests import command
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


def test_the_command_line_signs_with_the_pinned_pair(tmp_path):
    soundfile.write(tmp_path / "take.wav", samples(), 2000, "DOUBLE")
    pins = "--policy", "screening@1.0.0", "--model", "segmenter@1.0.0"
    result = command.qgate("check", tmp_path / "take.wav", *pins, "--json", "--out", tmp_path)
    (line,) = command.json_lines(result)
    signed = command.signed_statement(tmp_path, line["record_id"])["predicate"]
    assert (signed["policy"]["version"], signed["model"]["version"]) == ("1.0.0", "1.0.0")
    assert "background" not in {*signed["policy"], *signed["assessment"]["sensors"][0]}


def test_the_daemons_config_takes_a_pin_as_a_name_and_not_as_a_path(tmp_path):
    (tmp_path / "q.toml").write_text('policy = "murmur@1.0.0"\nmodel = "segmenter@1.0.0"\n')
    config = load_config(tmp_path / "q.toml")
    assert (config.policy, config.model) == ("murmur@1.0.0", "segmenter@1.0.0")
