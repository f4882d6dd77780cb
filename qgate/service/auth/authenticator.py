"""The checks that refuse a request for its host, origin, token or rate.

They run before any of the body is read:

1. The Host header must name this daemon, which defeats DNS rebinding.
2. The Origin header, if sent, must be that host, so no other site's page can act for a browser.
3. The token or session cookie must be valid, unless the path is public.
4. If the page that sent it names a person, that must be the caller.
5. The caller must be within their rate limit.

The caller's role is checked afterwards, in `route_permissions`.
"""

import re
import time
from collections.abc import Collection
from dataclasses import dataclass

from starlette.requests import HTTPConnection

from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import Caller, ValidTokens, digest
from qgate.service.http.problems import Refusal

_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d{1,5})?")


class RateLimiter:
    """A token bucket for each caller, so that one cannot use up another's share."""

    def __init__(self, per_s: float, burst: int) -> None:
        self._per_s, self._burst = per_s, burst
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, caller: str) -> None:
        now_s = time.monotonic()
        left, then_s = self._buckets.get(caller, (self._burst, now_s))
        left = min(self._burst, left + (now_s - then_s) * self._per_s)
        if left < 1:
            raise Refusal(
                "rate_limited",
                f"A token may make {self._per_s:g} requests a second. Wait, and try again.",
                retry_after_s=(1 - left) / self._per_s,
            )
        self._buckets[caller] = left - 1, now_s


@dataclass(frozen=True)
class Authenticator:
    hosts: Collection[str]
    tokens: ValidTokens
    sessions: Sessions
    rates: RateLimiter

    def check_source(self, request: HTTPConnection) -> None:
        host = request.headers.get("host", "").lower()
        parts = _HOST.fullmatch(host)
        local_address, _ = request.scope.get("server") or (None, None)
        if not parts or (parts["address"] or parts["name"]) not in (*self.hosts, local_address):
            raise Refusal(
                "bad_host",
                "The Host header names another server. If this daemon goes by that name, "
                "add it to `listen.names` in the configuration.",
            )
        # Accept either scheme, since a proxy in front of a Unix socket may provide the TLS.
        if request.headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            raise Refusal("bad_origin", "Only the daemon's own pages may call it from a browser.")

    def identify(self, request: HTTPConnection) -> Caller:
        caller = self.tokens.current().get(self._token_sha256(request) or "")
        if caller is None:
            raise Refusal(
                "unauthorized",
                "Send a valid token, as `Authorization: Bearer TOKEN`. `qgate tokens create` "
                "makes one, and `qgate tokens link` signs a browser in.",
            )
        return caller

    def _token_sha256(self, request: HTTPConnection) -> str | None:
        if (header := request.headers.get("authorization")) is not None:
            scheme, _, token = header.partition(" ")
            return digest(token.strip()) if scheme.lower() == "bearer" else None
        if (cookie := request.cookies.get(cookie_name(request))) is None:
            return None
        if request.scope["method"] not in ("GET", "HEAD") and "origin" not in request.headers:
            raise Refusal("bad_origin", "A signed-in browser must send an Origin header.")
        return self.sessions.token_sha256(cookie)


def require_named(request: HTTPConnection, caller: Caller) -> None:
    """Tabs share one cookie, so refuse a page that was opened before another person signed in."""
    named = request.headers.get("qgate-person") or request.query_params.get("as")
    if named not in (None, caller.id):
        raise Refusal("other_person", "Someone else has signed in since this page was opened.")


def cookie_name(request: HTTPConnection) -> str:
    """The session cookie's name. It holds the port, as browsers share cookies across ports."""
    _, port = request.scope.get("server") or (None, None)
    return f"qgate_{port or 'session'}"


def phone_cookie_name(request: HTTPConnection) -> str:
    return f"{cookie_name(request)}_phone"
