"""What surrounds every page: the sections that a caller may visit, and the security policy."""

from pathlib import Path
from typing import NamedTuple

from fastapi.responses import HTMLResponse

from qgate.reports.rendering import Frame
from qgate.service.access.roles import Permission
from qgate.service.access.tokens import Caller

TEMPLATES = Path(__file__).with_name("templates")

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    # Audio is embedded, since Safari plays none from a server that does not serve ranges.
    "img-src 'self' data:; media-src data:; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)


class Section(NamedTuple):
    title: str
    path: str
    permission: Permission


RECORD = Section("Record", "/console/record", "record")
DECISIONS = Section("Decisions", "/console/decisions", "read")
PROGRAMME = Section("Programme", "/console/programme", "audit")


def sections_for(caller: Caller) -> list[Section]:
    return [each for each in (RECORD, DECISIONS, PROGRAMME) if caller.may(each.permission)]


def frame(
    caller: Caller, section: Section | None, template: str = "frame.html", **context: object
) -> Frame:
    """It holds plain values only, and nothing of the token, since a worker may be sent it."""
    sections = sections_for(caller)
    return Frame(
        template,
        TEMPLATES,
        links={"decision": "/console/decisions/{}", "examination": "/console/examinations/{}"},
        context={
            "you": f"{caller.name} ({caller.role})",
            "sections": [(each.title, each.path, each == section) for each in sections],
            "may_read": caller.may("read"),
            "may_audit": caller.may("audit"),
            **context,
        },
    )


def page(html: str, status: int = 200) -> HTMLResponse:
    return HTMLResponse(html, status, headers={"Content-Security-Policy": _POLICY})
