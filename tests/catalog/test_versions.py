from pathlib import Path

import pytest
import soundfile

import qgate
from qgate.catalog import by_name
from qgate.evidence.formats.decision import SignedDecision
from qgate.service.config import Config, load_config
from qgate.service.daemon import Daemon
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


@pytest.mark.parametrize("name", ["screening", "murmur", "timing"])
@pytest.mark.parametrize("model", ["segmenter@1.0.0", "segmenter@2.0.0"])
def test_an_older_model_gets_the_newest_policy_that_it_can_serve(name, model):
    expected = qgate.assess(samples(), 2000, policy=f"{name}@2.0.0", model=model)
    for policy in (name, qgate.load_policy(name)):
        assert qgate.assess(samples(), 2000, policy=policy, model=model) == expected
    for policy in (f"{name}@3.0.0", qgate.load_policy(f"{name}@3.0.0")):
        with pytest.raises(qgate.InputError, match=r"Use segmenter@3\.0\.0 or later"):
            qgate.assess(samples(), 2000, policy=policy, model=model)


def test_the_policy_that_an_older_model_was_given_is_the_one_that_is_signed(tmp_path):
    take, policy = qgate.simulate(qgate.Scene()).recording, qgate.load_policy()
    model = qgate.load_model("segmenter@2.0.0")
    found = qgate.assess(take.samples, 2000, policy=policy, model=model)
    record = qgate.Ledger(tmp_path).record_decision(take, found, policy, model)
    assert SignedDecision(record.entry).policy.version == "2.0.0"
    daemon = Daemon(Config(state=tmp_path, model="segmenter@2.0.0"))
    assert daemon.policy.version == "2.0.0"


def test_the_command_line_refuses_a_pair_that_cannot_work_before_it_reads_a_file(tmp_path):
    pins = "--policy", "screening@3.0.0", "--model", "segmenter@2.0.0"
    result = command.qgate("check", tmp_path / "absent.wav", *pins)
    assert result.exit_code == 2
    assert "needs an estimate of other sound" in " ".join(result.stderr.split())


def test_an_older_policy_file_keeps_its_own_rule_under_the_newest_model(tmp_path):
    text = (Path(qgate.__file__).parent / "catalog/policies/screening-2.0.0.toml").read_text()
    (tmp_path / "own.toml").write_text(text.replace('"screening"', '"own"'))
    found = qgate.assess(samples(), 2000, policy=tmp_path / "own.toml").sensors[0].background
    by_low_band_db = found.low_margin_db - 6 - 0.75 * found.unsteadiness_db
    by_margin_db = found.margin_db - 0.2 * found.unsteadiness_db
    assert found.clearance_db == pytest.approx(max(by_low_band_db, by_margin_db), abs=0.02)
    assert found.other_sound_db is None


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("learned = true", "", "background.unsteadiness_weight is missing"),
        ("learned = true", "learned = true\nlow_handicap_db = 6", "low_handicap_db is not a known"),
    ],
)
def test_a_policy_file_that_mixes_the_two_rules_is_refused_by_its_key(tmp_path, old, new, problem):
    text = (Path(qgate.__file__).parent / "catalog/policies/screening-3.0.0.toml").read_text()
    (tmp_path / "own.toml").write_text(text.replace(old, new))
    with pytest.raises(qgate.InputError, match=problem):
        qgate.load_policy(tmp_path / "own.toml")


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
