import pytest

from device_io.errors import InputError
from device_io.profiles import load_profile

pytestmark = pytest.mark.requirement("INPUT-003")

PROFILE = """# Stéthoscope
format = 1
name = "mine"
rate_hz = 2000
channels = [{ name = "bell" }, { name = "lead", role = "ecg" }]
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_how_a_file_was_saved_changes_nothing(encoding, newline, tmp_path):
    (tmp_path / "plain.toml").write_text(PROFILE, encoding="utf-8")
    (tmp_path / "other.toml").write_text(PROFILE, encoding=encoding, newline=newline)
    assert load_profile(tmp_path / "other.toml") == load_profile(tmp_path / "plain.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rate_hz = 2000", "", "rate_hz is missing"),
        ("rate_hz", "rate", "rate is not a known key"),
        ("2000", '"fast"', "rate_hz: should be a valid number, not 'fast'"),
        ("2000", "true", "rate_hz: should be a valid number, not True"),
        ("2000", "nan", "rate_hz: should be a finite number"),
        ("2000", "20", "rate_hz: should be greater than or equal to 800, not 20"),
        (
            '"ecg"',
            '"ekg"',
            "channels[2].role: should be 'pcg', 'ecg', 'ppg' or 'ambient', not 'ekg'",
        ),
        ('"lead"', '"bell"', "2 channels are named 'bell'"),
        ('"bell" }', '"bell", role = "ppg" }', 'at least one must have the role "pcg"'),
        ("2000", "2,000", "line 4"),
        ('"mine"', r'"C:\Users\me"', "put a Windows path in single quotes"),
        ('"mine"', '"médecin"', "save the file as UTF-8"),
    ],
)
def test_an_error_names_the_file_the_key_and_what_was_expected(old, new, message, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(PROFILE.replace(old, new), encoding="cp1252")
    with pytest.raises(InputError) as caught:
        load_profile(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("format =\xa01", "no-break space"),
        ("name = \u201cmine\u201d", "left double quotation mark"),
    ],
)
def test_a_character_that_a_word_processor_put_in_is_named(line, name, tmp_path):
    (tmp_path / "mine.toml").write_text(line, encoding="utf-8")
    with pytest.raises(InputError, match=f"line 1, .* the {name} "):
        load_profile(tmp_path / "mine.toml")


def test_a_folder_is_not_a_profile(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        load_profile(tmp_path)
