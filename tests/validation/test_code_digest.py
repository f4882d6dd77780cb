import pytest

from validation.code_digest import code_digests

SOURCE = '"""A rule."""\n\n\ndef passes(snr_db):\n    return snr_db >= 8\n'


def digest_of(root, source, name="rule.py"):
    (root / "gate").mkdir(parents=True)
    (root / "gate" / name).write_bytes(source.encode())
    return code_digests("gate", root=root)


@pytest.mark.parametrize(
    ("source", "name", "same"),
    [
        (SOURCE.replace("A rule.", "The rule,\n\nat length."), "rule.py", True),
        (SOURCE.replace("    return", '    """What."""\n    # Why.\n    return'), "rule.py", True),
        (SOURCE.replace("\n", "\r\n"), "rule.py", True),
        (SOURCE.replace(">=", ">"), "rule.py", False),
        (SOURCE, "other.py", False),
    ],
)
def test_the_digest_follows_the_code_and_not_its_prose(tmp_path, source, name, same):
    assert (digest_of(tmp_path / "a", SOURCE) == digest_of(tmp_path / "b", source, name)) is same
