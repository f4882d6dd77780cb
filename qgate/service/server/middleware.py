"""The middleware that authenticates every request and turns every error into a response."""

import time
from collections.abc import Callable, Sequence
from re import Pattern

import structlog
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from qgate.service.auth.authenticator import require_named
from qgate.service.auth.refusal_log import REFUSED
from qgate.service.daemon import Daemon
from qgate.service.http.bodies import LimitedBody
from qgate.service.http.problems import Problem, problem_response

ErrorPage = Callable[[HTTPConnection, Problem], Response | None]
"""May answer with a page in place of problem+json."""

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
"""Set on every response that does not set them itself."""
_POLLED = ("health", "ready", "metrics", "get_progress")

_journal = structlog.get_logger()


class RequestMiddleware:
    def __init__(
        self,
        app: ASGIApp,
        daemon: Daemon,
        public_paths: Sequence[Pattern[str]],
        error_page: ErrorPage | None,
    ) -> None:
        self._app, self._daemon = app, daemon
        self._public_paths, self._error_page = public_paths, error_page

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start_s = time.monotonic()
        request, reply, problem = HTTPConnection(scope), _Reply(send), None
        request.state.caller = None
        try:
            self._authenticate(request)
            request.state.body = LimitedBody(scope, receive, self._daemon.config.limits)
            await self._app(scope, request.state.body, reply)
        except ClientDisconnect:
            return
        except Exception as error:  # noqa: BLE001 - every error becomes a problem response
            problem = Problem.of(error)
            if problem.code == "internal":
                _journal.error("request_failed", exc_info=error)
            if reply.status is None:
                page = self._error_page and self._error_page(request, problem)
                await (page or problem_response(problem, error))(scope, receive, reply)
        self._log_request(request, reply.status, problem, time.monotonic() - start_s)

    def _authenticate(self, request: HTTPConnection) -> None:
        authenticator = self._daemon.authenticator
        authenticator.check_source(request)
        if not any(path.match(request.scope["path"]) for path in self._public_paths):
            request.state.caller = caller = authenticator.identify(request)
            require_named(request, caller)
            authenticator.rates.spend(caller.name)

    def _log_request(
        self, request: HTTPConnection, status: int | None, problem: Problem | None, took_s: float
    ) -> None:
        """Update the metrics and logs. They name the route, as a URL may hold a subject or code."""
        route = getattr(request.scope.get("route"), "name", "none")
        caller = request.state.caller and request.state.caller.name
        metrics = self._daemon.metrics
        metrics.requests.labels(route, status).inc()
        metrics.request_s.labels(route).observe(took_s)
        if problem:
            metrics.problems.labels(problem.code).inc()
        if problem and problem.status in REFUSED:
            self._daemon.refusals.note(problem.code, caller)
        elif caller and route not in _POLLED:  # Anonymous calls could flood the log.
            facts = {"route": route, "status": status, "caller": caller, "ms": round(took_s * 1e3)}
            _journal.info("request", **facts, **({"code": problem.code} if problem else {}))


class _Reply:
    """Wraps ASGI's `send`, to add the security headers and note the status."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self.status: int | None = None

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            headers = MutableHeaders(scope=message)
            for name, value in _HEADERS.items():
                headers.setdefault(name, value)
        await self._send(message)
