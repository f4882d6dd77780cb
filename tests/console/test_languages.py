import re
import shutil
import subprocess

import polib
import pytest

from qgate.service.console.languages import CATALOGUES, languages
from tests.console.catalogues import SHOWN, messages

pytestmark = pytest.mark.requirement("CON-022")

CODES = ["ar", "es", "fr", "hi", "pt"]


@pytest.mark.parametrize("code", CODES)
def test_each_catalogue_is_whole_and_gettext_accepts_it(code, tmp_path):
    translated = languages()[code].messages
    assert set(translated) == set(messages()), "run `python -m tests.console.catalogues`"
    for english, text in translated.items():
        assert sorted(re.findall("{.*?}", text)) == sorted(re.findall("{.*?}", english))
    for english in SHOWN.values():  # The page shows the cause and the remedy apart.
        assert len(re.findall("[.।] ", translated[english])) == english.count(". ")
    patient = translated["Patient {code}"].split()[0].lower().removeprefix("ال")
    for english in messages():  # "Su derecha" would be the operator's own right.
        if re.search("patient's (left|right)", english, re.IGNORECASE):
            assert patient in translated[english].lower()
    assert "Model-translated and unreviewed" in polib.pofile(CATALOGUES / f"{code}.po").header
    if not shutil.which("msgfmt"):
        pytest.skip("needs msgfmt")
    command = ["msgfmt", "--check", "-o", tmp_path / "out.mo", CATALOGUES / f"{code}.po"]
    subprocess.run(command, check=True)


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ("pt-BR,pt;q=0.9,en;q=0.8", 'lang="pt" dir="ltr"'),
        ("sw, en;q=0.2, AR-EG ; q=0.7", 'lang="ar" dir="rtl"'),
        ("fr;q=0, de", 'lang="en" dir="ltr"'),
        (";;q=x,,*", 'lang="en" dir="ltr"'),
    ],
)
def test_the_browser_picks_the_language_until_a_person_does(daemon, asked, shown):
    with daemon.client("operator", base_url=daemon.url, follow_redirects=True) as client:
        client.headers["Accept-Language"] = asked
        assert f"<html {shown}>" in client.get("/console/record").text
        chosen = client.get("/language", params={"to": "es", "back": "/console/record"}).text
    assert "<h1>Nuevo paciente</h1>" in chosen
    assert "<p>Esta traducción la hizo un modelo de IA" in chosen
