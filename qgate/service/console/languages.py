"""The languages of the operator's pages, read from the gettext catalogues in `locale/`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import polib
from markupsafe import Markup, escape
from starlette.requests import HTTPConnection

from qgate.reports.wording import shown

CATALOGUES = Path(__file__).with_name("locale")
LANGUAGE_COOKIE = "qgate_language"

_PREFERENCE = re.compile(r"\s*([a-z]+)[\w-]*\s*(?:;\s*q=([01](?:\.\d*)?))?\s*")


@dataclass(frozen=True)
class Language:
    code: str
    name: str
    """In the language itself."""
    direction: str
    is_reviewed: bool
    messages: Mapping[str, str]

    def gettext(self, english: str, /, **values: object) -> Markup:
        """Translate for a page, and fill in `{name}`. A value keeps its direction within Arabic."""
        form = "\u2068{}\u2069" if self.direction == "rtl" else "{}"
        fields = {name: form.format(shown(str(value))) for name, value in values.items()}
        return escape(self.messages.get(english, english)).format(**fields)


ENGLISH = Language("en", "English", "ltr", is_reviewed=True, messages={})


def N_(english: str) -> str:  # noqa: N802 - gettext's own name
    """Mark text for the catalogues. It is translated where it is shown."""
    return english


@cache
def languages() -> dict[str, Language]:
    found = {ENGLISH.code: ENGLISH}
    for path in sorted(CATALOGUES.glob("*.po")):
        catalogue = polib.pofile(str(path))
        about = catalogue.metadata
        found[path.stem] = Language(
            path.stem,
            about["X-Language-Name"],
            about["X-Direction"],
            is_reviewed=about["X-Reviewed"] == "yes",
            messages={entry.msgid: entry.msgstr for entry in catalogue.translated_entries()},
        )
    return found


def language_of(request: HTTPConnection) -> Language:
    """The language that this browser chose, or else the one it most prefers, or else English."""
    known = languages()
    asked = map(
        _PREFERENCE.fullmatch, request.headers.get("accept-language", "").lower().split(",")
    )
    weighted = [(float(each[2] or 1), each[1]) for each in asked if each]
    preferred = [code for weight, code in sorted(weighted, key=lambda each: -each[0]) if weight]
    chosen = request.cookies.get(LANGUAGE_COOKIE, "")
    return next((known[code] for code in (chosen, *preferred) if code in known), ENGLISH)
