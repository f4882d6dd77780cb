"""A problem, for a person with a browser."""

from contextlib import suppress
from http import HTTPStatus

from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response

from qgate.reports.rendering import Frame, render
from qgate.service.access.sessions import LINK_LIFE, SESSION_LIFE, SIGN_IN_PATH
from qgate.service.console.frames import TEMPLATES, frame, page
from qgate.service.problems import Problem, Refusal
from qgate.service.routes.reports import lone_page


def error_page(request: HTTPConnection, problem: Problem) -> Response | None:
    """None for the API and for scripts, which get problem+json."""
    path = request.scope["path"]
    if path.startswith("/v1/") or "text/html" not in request.headers.get("accept", ""):
        return None
    if caller := request.state.caller:
        return page(render("problem.html", frame(caller, None), problem=problem), problem.status)
    if problem.status != HTTPStatus.UNAUTHORIZED:
        return _for_a_stranger("problem.html", problem)
    if path == SIGN_IN_PATH:
        with suppress(Refusal):  # People open the same link again, in the browser that spent it.
            request.app.state.daemon.guard.identify(request)
            return RedirectResponse("/", status_code=303)
    response = _for_a_stranger(
        "signed_out.html",
        problem,
        link_is_spent=path == SIGN_IN_PATH,
        link_life=LINK_LIFE,
        session_life=SESSION_LIFE,
    )
    response.headers["WWW-Authenticate"] = 'Bearer realm="qgate"'
    return response


def _for_a_stranger(template: str, problem: Problem, **context: object) -> Response:
    """The page stands alone, as its reader may not fetch even a stylesheet."""
    html = render(template, Frame(folder=TEMPLATES), problem=problem, **context)
    return lone_page(html, problem.status)
