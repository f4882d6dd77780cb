"""Bring the gettext catalogues up to date with the pages: `python -m tests.console.catalogues`."""

import re

import polib

from qgate.evidence.formats.examination import ADVICE
from qgate.gate.guidance import DIRECTIONS, SENTENCES
from qgate.reports.rendering import TEMPLATES
from qgate.service.console.languages import CATALOGUES

_MARKED = re.compile(r'\bN?_\(\s*"([^"]+)"')
SHOWN = {code: text for code, text in SENTENCES.items() if not code.startswith(("check_", "good"))}
"""The page has words of its own for a pass and for faulty sensors."""


def messages():
    """Each English text that an operator's page can show."""
    console = CATALOGUES.parent
    files = [TEMPLATES / "base.html", *console.glob("*.py"), *console.glob("[st]*/*.*")]
    files += console.parent.glob("demo/static/*.js")
    marked = [text for file in sorted(files) for text in _MARKED.findall(file.read_text("utf-8"))]
    return list(dict.fromkeys([*SHOWN.values(), *DIRECTIONS, *ADVICE.values(), *marked]))


def template():
    found = polib.POFile(wrapwidth=100)
    found.metadata = {"Project-Id-Version": "qgate", "Content-Type": "text/plain; charset=UTF-8"}
    for text in messages():
        found.append(polib.POEntry(msgid=text, flags=["python-brace-format"] * ("{" in text)))
    return found


def main():
    for path in CATALOGUES.glob("*.po"):
        catalogue = polib.pofile(path, wrapwidth=100)
        catalogue.merge(template())
        for entry in catalogue.obsolete_entries():
            catalogue.remove(entry)
        catalogue.save()
        print(f"{path.name}: {len(catalogue.untranslated_entries())} to translate")


if __name__ == "__main__":
    main()
