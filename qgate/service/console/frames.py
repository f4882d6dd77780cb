"""What all console pages share: navigation, the content security policy and error pages."""

from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from fastapi.responses import HTMLResponse
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response

from qgate.reports.rendering import Frame, render
from qgate.service.auth.roles import Permission
from qgate.service.auth.sessions import LINK_LIFE, SESSION_LIFE, SIGN_IN_PATH
from qgate.service.auth.tokens import Caller
from qgate.service.http.problems import Problem, Refusal
from qgate.service.routes.reports import standalone_page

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
OUTCOMES = Section("Outcomes", "/console/outcomes", "read")
PROGRAMME = Section("Programme", "/console/programme", "audit")


def sections_for(caller: Caller) -> list[Section]:
    return [
        each for each in (RECORD, DECISIONS, OUTCOMES, PROGRAMME) if caller.may(each.permission)
    ]


def frame(
    caller: Caller, section: Section | None, template: str = "frame.html", **context: object
) -> Frame:
    """The navigation around a page. It holds no token data, because it may be sent to a worker."""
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


def error_page(request: HTTPConnection, problem: Problem) -> Response | None:
    """An HTML error page for a browser, or None where problem+json is the right answer."""
    path = request.scope["path"]
    if path.startswith("/v1/") or "text/html" not in request.headers.get("accept", ""):
        return None
    if caller := request.state.caller:
        return page(render("problem.html", frame(caller, None), problem=problem), problem.status)
    if problem.status != HTTPStatus.UNAUTHORIZED:
        return _unauthenticated_page("problem.html", problem)
    if path == SIGN_IN_PATH:
        with suppress(Refusal):  # The browser that used this link may still be signed in.
            request.app.state.daemon.authenticator.identify(request)
            return RedirectResponse("/", status_code=303)
    response = _unauthenticated_page(
        "signed_out.html",
        problem,
        link_is_spent=path == SIGN_IN_PATH,
        link_life=LINK_LIFE,
        session_life=SESSION_LIFE,
    )
    response.headers["WWW-Authenticate"] = 'Bearer realm="qgate"'
    return response


def _unauthenticated_page(template: str, problem: Problem, **context: object) -> Response:
    """A self-contained error page, because its reader may not even fetch the stylesheet."""
    html = render(template, Frame(folder=TEMPLATES), problem=problem, **context)
    return standalone_page(html, problem.status)
