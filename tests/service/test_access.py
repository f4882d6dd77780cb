import hashlib
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest
from fastapi import APIRouter

from qgate.evidence.ledger import Ledger
from qgate.service.auth.route_permissions import MAY_VIEW
from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import caller_named, create_token
from qgate.service.server.app import API, create_app
from tests.command import json_lines, qgate
from tests.evidence.clinic import entries
from tests.service.calls import eventually, fresh, ok, refusal, upload

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
DOCUMENTED = re.findall(r"(?m)^\| `([A-Z]+) /v1/(\S+)` \| ([a-z, ]+) \|", MANUAL)
ALLOWED = {
    "no token": {None, "reviewer", "operator", "auditor", "integrator", "admin"},
    "enter": {"operator", "auditor", "integrator", "admin", "reviewer"},
    "any": {"operator", "auditor", "integrator", "admin"},
    "record": {"operator", "integrator", "admin"},
    "read": {"auditor", "integrator", "admin"},
    "audit": {"auditor", "admin"},
    "read, or own": {"auditor", "integrator", "admin"},
}


@pytest.fixture
def stranger(daemon):
    with httpx.Client(base_url=f"{daemon.url}/v1", verify=False, trust_env=False) as client:
        yield client


def tokens(daemon, *arguments):
    return qgate("tokens", *arguments, "--config", daemon.config_file)


def bearer(token):
    return {"Authorization": f"Bearer {token.strip()}"}


@pytest.mark.requirement("SERV-010")
def test_the_manual_lists_every_route():
    routes = {(m, route.path) for router in API for route in router.routes for m in route.methods}
    documented = {(method, f"/v1/{path}") for method, path, _ in DOCUMENTED}
    assert routes == documented | {("GET", "/sign-in"), ("POST", "/sign-out")}
    assert [path for _, path, who in DOCUMENTED if who == "no token"] == ["health"]


@pytest.mark.requirement("SERV-010")
@pytest.mark.parametrize("role", [None, "reviewer", "operator", "auditor", "integrator", "admin"])
def test_every_route_admits_the_documented_roles_and_no_other(daemon, stranger, role):
    headers = bearer(daemon.token(role)) if role else {}
    for method, path, who in DOCUMENTED:
        response = stranger.request(method, re.sub(r"{\w+}", "0" * 32, path), headers=headers)
        if role in ALLOWED[who]:
            assert response.is_success or refusal(response)[0] in (404, 422), (path, response.text)
            assert response.is_success or refusal(response)[1] != "no_route"
        else:
            assert refusal(response) == ((403, "forbidden") if role else (401, "unauthorized")), (
                path
            )


@pytest.mark.requirement("SERV-010")
@pytest.mark.parametrize("rules", [[], [MAY_VIEW, MAY_VIEW]])
def test_a_route_without_one_rule_stops_the_start(rules):
    router = APIRouter()
    router.get("/new", dependencies=rules)(lambda: None)
    with pytest.raises(TypeError, match="exactly one access rule"):
        create_app(None, [router])


@pytest.mark.requirement("SERV-010")
def test_only_the_token_itself_and_only_in_the_header_is_accepted(daemon, stranger):
    token, held = daemon.token(), caller_named(daemon.state, "admin").token_sha256
    ok(stranger.get("status", headers={"Authorization": f"bearer {token}"}))
    for value in ("Bearer", f"Bearer {token[:-1]}", f"Bearer {held}", f"Basic {token}", b"\xff"):
        response = stranger.get("status", headers={"Authorization": value})
        assert refusal(response) == (401, "unauthorized")
        assert response.headers["www-authenticate"].startswith("Bearer")
    assert refusal(stranger.get("status", params={"access_token": token}))[0] == 401
    assert refusal(stranger.get("nothing-here"))[0] == 401


@pytest.mark.requirement("SERV-011")
def test_a_token_is_hashed_logged_and_revocable_while_running(daemon, stranger):
    name = fresh()
    token = tokens(daemon, "create", name, "--role", "operator").stdout.strip()
    stranger.headers.update(bearer(token))
    assert ok(upload(stranger))["actor"] == name
    assert "already" in tokens(daemon, "create", name, "--role", "admin").stderr

    assert tokens(daemon, "revoke", name).exit_code == 0
    assert refusal(stranger.get("status")) == (401, "unauthorized")
    assert tokens(daemon, "revoke", name).exit_code == 2
    tokens(daemon, "create", name, "--role", "auditor")
    assert refusal(stranger.get("status")) == (401, "unauthorized")

    listed = [t for t in json_lines(tokens(daemon, "list", "--json")) if t["name"] == name]
    assert [(t["role"], bool(t["revoked"])) for t in listed] == [
        ("operator", True),
        ("auditor", False),
    ]
    about = [e for e in entries(daemon.state) if e.predicate.get("details", {}).get("name") == name]
    assert [e.kind for e in about] == ["token_created", "token_revoked", "token_created"]
    assert token not in str([entry.predicate for entry in about]) + str(daemon.journal())
    assert hashlib.sha256(token.encode()).hexdigest() in str(about[0].predicate)
    files = [path for path in daemon.state.folder.rglob("*") if path.is_file()]
    assert [path for path in files if token.encode() in path.read_bytes()] == []


@pytest.mark.requirement("SERV-012")
@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Host": "clinic.invalid"}, (421, "bad_host")),
        ({"Host": "localhost.clinic.invalid"}, (421, "bad_host")),
        ({"Host": "localhost:1@clinic.invalid"}, (421, "bad_host")),
        ({"Origin": "http://clinic.invalid"}, (403, "bad_origin")),
        ({"Origin": "http://127.0.0.1:1"}, (403, "bad_origin")),
        ({"Origin": "null"}, (403, "bad_origin")),
    ],
)
def test_another_host_or_origin_is_refused_even_with_a_token(api, headers, expected):
    assert refusal(api.get("status", headers=headers)) == expected
    assert refusal(api.get("health", headers=headers)) == expected


@pytest.mark.requirement("SERV-012")
@pytest.mark.parametrize("host", ["localhost", "LocalHost:9000", "[::1]:8470"])
def test_loopback_names_are_ours_at_any_port(api, host):
    response = api.get("status", headers={"Host": host, "Origin": f"http://{host.lower()}"})
    assert ok(response)["caller"] == {"name": "admin", "role": "admin"}
    assert response.headers["cache-control"] == "no-store"
    assert "access-control-allow-origin" not in response.headers


@pytest.mark.requirement("SERV-013")
def test_a_link_signs_one_browser_in_until_it_signs_out_or_is_revoked(daemon, stranger):
    name, ours = fresh(), {"Origin": daemon.url}
    token = daemon.token("operator", name)

    def sign_in():
        link = tokens(daemon, "link", name, "--url", daemon.url).stdout.strip()
        assert httpx.get(link, trust_env=False, verify=False).is_redirect  # An app's preview.
        response = stranger.get(link)
        assert (response.status_code, response.headers["location"]) == (303, "/")
        assert "HttpOnly" in response.headers["set-cookie"]
        assert token not in link + response.headers["set-cookie"]
        assert refusal(stranger.get(link)) == (401, "unauthorized")
        assert link.partition("=")[2] not in str(daemon.journal())

    sign_in()
    assert ok(stranger.get("status"))["caller"]["name"] == name
    assert refusal(stranger.get("records")) == (403, "forbidden")
    assert refusal(stranger.post("examinations", json={"subject": name})) == (403, "bad_origin")
    ok(stranger.post("examinations", json={"subject": name}, headers=ours))

    kept = "=".join(*stranger.cookies.items())
    assert stranger.post(f"{daemon.url}/sign-out", headers=ours).status_code == 303
    assert refusal(stranger.get("status", headers={"Cookie": kept}))[0] == 401
    sign_in()
    tokens(daemon, "revoke", name)
    assert refusal(stranger.get("status"))[0] == 401


@pytest.mark.requirement("SERV-013")
def test_links_and_sessions_expire_and_neither_serves_as_the_other():
    now = [datetime(2027, 1, 1, tzinfo=UTC)]
    state = Ledger(clock=lambda: now[0]).state
    create_token(state, "nurse", "operator", "test")
    sessions, caller = Sessions(state), caller_named(state, "nurse")
    first, second = (sessions.link("", caller).partition("=")[2] for _ in range(2))
    cookie = sessions.sign_in(first)
    previewed = sessions.sign_in(first)
    assert sessions.token_sha256(cookie) == caller.token_sha256
    assert (sessions.token_sha256(previewed), sessions.sign_in(first)) == (None, None)
    assert (sessions.token_sha256(second), sessions.sign_in(cookie)) == (None, None)
    now[0] += timedelta(minutes=16)
    assert sessions.sign_in(second) is None
    assert Sessions(state).token_sha256(cookie) == caller.token_sha256
    now[0] += timedelta(hours=12)
    assert sessions.token_sha256(cookie) is None


@pytest.mark.requirement("SERV-015")
def test_refused_requests_flood_neither_log(daemon, stranger):
    def sizes():
        return len(entries(daemon.state, kind="access_refused")), len(daemon.journal())

    before = sizes()
    for _ in range(100):
        stranger.get("records")
        stranger.get("health", headers={"Host": "clinic.invalid"})
        stranger.post("health")
    eventually(lambda: sizes()[0])
    assert sizes()[0] - before[0] <= 2
    assert sizes()[1] - before[1] <= 1  # The last test's line may have come late.
    assert "clinic.invalid" not in str([e.predicate for e in entries(daemon.state, actor="qgate")])
