"""Who may see which page, and what the others are told."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from qgate.audit.review import draw_sample
from qgate.evidence.view import Query, view_log
from qgate.service.auth.route_permissions import rule_of
from qgate.service.config import Config
from qgate.service.console.app import create_console
from qgate.service.daemon import Daemon
from qgate.service.server.app import API

pytestmark = pytest.mark.requirement("CON-010")

RECORD, READ = {"operator", "integrator", "admin"}, {"auditor", "integrator", "admin"}
REVIEW = {"reviewer", "auditor", "admin"}
ROLES = {
    "/": RECORD | READ | REVIEW,
    "/console/history": READ,
    "/console/review": REVIEW,
    "/console/review/{draw_id}/{number}": REVIEW,
    "/console/agreement": {"auditor", "admin"},
    "/console/people": {"admin"},
    "/console/people/invitation": {"admin"},
    "/console/record": RECORD,
    "/console/record/open": RECORD,
    "/console/record/{examination_id}": RECORD,
    "/console/record/{examination_id}/progress": RECORD,
    "/console/decisions": READ,
    "/console/decisions/{record_id}": READ,
    "/console/examinations/{examination_id}": READ,
    "/console/outcomes": READ,
    "/console/programme": {"auditor", "admin"},
    "/console/programme.csv": {"auditor", "admin"},
}
FORMS = {"/console/follow-up": RECORD} | {
    f"/console/people/{action}": {"admin"}
    for action in ("invite", "cancel", "role", "remove", "remove-phone")
}
PUBLIC = {"/console/static/{name}", "/ca.crt", "/join", "/language", "/unlock"}
AS_A_BROWSER = {"Accept": "text/html"}


@pytest.fixture(scope="module")
def ids(daemon):
    with daemon.client() as api:
        opened = api.post("examinations", json={"subject": "R-1"}).json()["id"]
        labels = {"examination": opened, "site": "aortic", "channel_count": 1}
        labels |= {"rate_hz": 2000, "encoding": "s16le"}
        decision = api.post("assessments/samples", params=labels, content=bytes(400)).json()
    with view_log(daemon.state) as view:
        draw = draw_sample(daemon.state, view, Query(), 2, "test").id
    return {
        "examination_id": opened,
        "record_id": decision["record_id"],
        "draw_id": draw,
        "number": 1,
    }


def test_the_table_has_every_route_of_the_console():
    routes = create_console(Daemon(Config())).state.routes
    of_the_api = {route.path for router in API for route in router.routes}
    assert {route.path for route in routes} - of_the_api == {*ROLES, *FORMS, *PUBLIC}
    console = (route for route in routes if route.path not in of_the_api)
    assert {route.path for route in console if rule_of(route).permission is None} == PUBLIC


@pytest.mark.parametrize("role", sorted(RECORD | READ | REVIEW))
def test_each_page_admits_its_roles_and_no_others(daemon, ids, role):
    with daemon.client(role, base_url=daemon.url, follow_redirects=True) as client:
        found = {path: client.get(path.format(**ids), headers=AS_A_BROWSER) for path in ROLES}
        for path, roles in FORMS.items():
            assert (client.post(path).status_code == 403) == (role not in roles)
    wanted = {path: 200 if role in roles else 403 for path, roles in ROLES.items()}
    assert {path: response.status_code for path, response in found.items()} == wanted
    for response in found.values():
        policy = response.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert not any(loose in policy for loose in ("unsafe", "*", "http"))


def test_a_stranger_gets_a_page_and_a_script_gets_a_problem(daemon, ids):
    with httpx.Client(base_url=daemon.url, trust_env=False, verify=False) as client:
        for path in ROLES:
            page = client.get(path.format(**ids), headers=AS_A_BROWSER)
            assert (page.status_code, "<h1>You are not signed in" in page.text) == (401, True)
        assert client.get("/").json()["code"] == "unauthorized"
        assert client.get("/v1/log", headers=AS_A_BROWSER).json()["code"] == "unauthorized"


def test_an_operator_is_not_sent_the_figures_of_anothers_try(daemon, ids):
    path = "/console/record/{examination_id}/progress".format(**ids)
    for role, is_sent in (("admin", True), ("operator", False)):
        with daemon.client(role, base_url=daemon.url) as client:
            assert bool(client.get(path).json()["last_try"]) == is_sent


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/console/nothing", 404, "no page at this address"),
        ("/console/record/abc", 404, "no examination"),
        ("/console/decisions/abc", 404, "no record"),
        ("/console/decisions?since=soon", 422, "is not a time"),
        ("/console/decisions?verdict=maybe", 422, "verdict"),
        ("/console/outcomes?since=2002-01-02&until=2002-01-01", 422, "ends before it starts"),
        ("/console/programme?since=2002-01-01&until=2001-01-01", 422, "ends before it starts"),
    ],
)
def test_a_wrong_address_is_explained(daemon, path, status, words):
    with daemon.client(base_url=daemon.url) as client:
        page = client.get(path, headers=AS_A_BROWSER)
    assert (page.status_code, words in page.text, "<nav" in page.text) == (status, True, True)


@pytest.mark.requirement("CON-024")
def test_no_page_shows_an_operator_a_command_or_a_path(daemon, ids):
    paths = [*(path.format(**ids) for path in ROLES), "/console/record/abc", "/sign-in", "/join"]
    with daemon.client("operator", base_url=daemon.url, follow_redirects=True) as client:
        for _ in ("signed in", "signed out"):
            for path in paths:
                page = client.get(path, headers=AS_A_BROWSER).text
                assert not re.search(
                    rf"qgate (tokens|log|serve)| --\w|`|{daemon.state.folder}", page
                )
            client.headers["Authorization"] = ""


def test_the_demos_controls_do_not_exist_under_serve(daemon, ids):
    with daemon.client(base_url=daemon.url) as client:
        assert client.put("/demo/patch", json={}).status_code == 404
        for path in ("/demo/static/panel.js", "/console/static/app.py"):
            assert client.get(path).status_code == 404
        assert "demo" not in client.get(f"/console/record/{ids['examination_id']}").text.lower()


def test_a_link_works_once_and_the_page_says_how_to_get_another(sign_in, open_tab):
    tab = sign_in("operator", path=None)
    tab.page.goto(tab.link)
    expect(tab.page.get_by_role("heading", level=1)).to_have_text("New patient")

    late = open_tab(tab.url)
    late.page.goto(tab.link)
    expect(late.main).to_contain_text("This link no longer works")
    expect(late.main).to_contain_text("Ask your administrator")
    late.require_usable()

    tab.page.goto("/console/decisions")
    expect(tab.main).to_contain_text("Not open to you")
    tab.click("Sign out")
    expect(tab.main).to_contain_text("You are not signed in")
    for each in (tab, late):
        each.excuse(401, 403)
