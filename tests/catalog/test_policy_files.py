from importlib.resources import files

import pytest

import qgate
from tests.gate.takes import assess

pytestmark = pytest.mark.requirement("GATE-018")

SCREENING = (files("qgate.catalog") / "policies/screening-1.0.0.toml").read_text()
OWN = SCREENING.replace('"screening"', '"strict"')


def test_the_default_is_the_papers_rule():
    policy = qgate.load_policy()
    assert (policy.snr.pass_db, policy.snr.low_hz, policy.snr.high_hz) == (8, 25, 200)
    assert (policy.window.length_s, policy.window.min_cycles) == (10, 6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_policy_file_decides(tmp_path, encoding):
    path = tmp_path / "strict.toml"
    path.write_text(OWN.replace("8.0", "50").replace("12.0", "55"), encoding, newline="\r\n")
    assert assess(policy=path).reasons == ("low_snr",)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("pass_db = 8.0", "pass_db = nan", "snr.pass_db"),
        ("pass_db = 8.0", "pass_dB = 8.0", "snr.pass_dB is not a known key"),
        ("pass_db = 8.0", "pass_db = 13", "good_db must be at least pass_db"),
        ("high_hz = 200.0", "high_hz = 30", "high_hz must be at least 25 Hz above"),
        ("longest_s = 16", "longest_s = 5", "longest_s must be at least length_s"),
        ("min_cycles = 6", "min_cycles = 0", "window.min_cycles"),
        ("format = 1", "format = 2", "format"),
        ('version = "1.0.0"', "", "version is missing"),
    ],
)
def test_an_invalid_policy_is_refused_by_file_and_key(tmp_path, old, new, complaint):
    path = tmp_path / "own.toml"
    path.write_text(OWN.replace(old, new))
    with pytest.raises(qgate.InputError, match=f"own.toml.*{complaint}"):
        qgate.load_policy(path)


def test_a_built_in_name_cannot_hide_other_rules(tmp_path):
    path = tmp_path / "lax.toml"
    path.write_text(SCREENING.replace("pass_db = 8.0", "pass_db = 1"))
    with pytest.raises(qgate.InputError, match="a name of its own"):
        qgate.load_policy(path)


def test_an_unknown_name_lists_the_known():
    with pytest.raises(qgate.InputError, match="murmur, screening, timing, murmur@1"):
        qgate.load_policy("screenin")
