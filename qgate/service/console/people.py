"""Joining by invitation, unlocking by PIN, and the administrator's page of people and phones.

These pages are plain forms, and are not part of the API.
"""

import asyncio
import math
import unicodedata
from datetime import timedelta

import segno
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import TypeAdapter, ValidationError
from starlette.exceptions import HTTPException

from device_io.errors import CodedError, InputError
from qgate.reports.rendering import render
from qgate.service.auth.authenticator import phone_cookie_name
from qgate.service.auth.phones import Phone, checked_pin, new_secret
from qgate.service.auth.roles import Role
from qgate.service.auth.route_permissions import MAY_MANAGE, PUBLIC, CurrentCaller
from qgate.service.auth.sessions import AUTHORITY_PATH, INVITATION_LIFE, JOIN_PATH
from qgate.service.auth.tokens import Caller, caller_named, create_token, revoke_token
from qgate.service.console.forms import Form, own_path
from qgate.service.console.frames import PEOPLE, page, people_on, translated_frame, unlock_page
from qgate.service.console.languages import LANGUAGE_COOKIE, languages
from qgate.service.daemon import Daemon, TheDaemon
from qgate.service.http.certificates import fingerprint
from qgate.service.http.problems import Refusal
from qgate.service.routes.sign_in import set_cookie, signed_in

router = APIRouter(include_in_schema=False)

_COOKIE_LIFE = timedelta(days=400)
"""The longest that browsers allow. Each unlocking renews it."""
_SYSTEMS = ("iPhone", "iPad", "Android", "Windows", "Mac", "Linux")


@router.get(AUTHORITY_PATH, dependencies=[PUBLIC])
def get_authority(daemon: TheDaemon) -> Response:
    """The certificate that a phone must trust. It is no secret."""
    if (authority := daemon.config.listen.authority) is None:
        raise HTTPException(404)
    return Response(authority.certificate.read_bytes(), media_type="application/x-x509-ca-cert")


@router.get("/language", dependencies=[PUBLIC])
async def choose_language(request: Request, to: str = "", back: str = "/") -> Response:
    response = RedirectResponse(own_path(back), status_code=303)
    if to in languages():
        set_cookie(request, response, LANGUAGE_COOKIE, to, _COOKIE_LIFE)
    return response


@router.get(JOIN_PATH, dependencies=[PUBLIC])
async def join_page(request: Request, daemon: TheDaemon, code: str = "") -> Response:
    """Ask for a PIN. Only the answer spends the invitation."""
    return _join_page(request, _invited(daemon, code))


@router.post(JOIN_PATH, dependencies=[PUBLIC])
async def join(request: Request, daemon: TheDaemon, form: Form, code: str = "") -> Response:
    caller, sessions = _invited(daemon, code), daemon.sessions
    try:
        pin = checked_pin(form.get("pin", ""))
        if form.get("again") != form["pin"]:
            raise InputError("pins_differ", "The two PINs differ.")
    except InputError as error:
        return _join_page(request, caller, error.code)
    # Keep the phone's secret only if we gave it, so that those who share the phone stay enrolled.
    secret = request.cookies[phone_cookie_name(request)] if people_on(request) else new_secret()
    system = next((s for s in _SYSTEMS if s in request.headers.get("user-agent", "")), "Browser")

    def enrol() -> Response:
        with sessions.accepting(code):
            phone = sessions.phones.enrol(caller, secret, pin, system)
        return _unlocked(request, daemon, phone, secret, "/")

    return await asyncio.to_thread(enrol)


@router.post("/unlock", dependencies=[PUBLIC])
async def unlock(request: Request, daemon: TheDaemon, form: Form) -> Response:
    secret, back = request.cookies.get(phone_cookie_name(request), ""), form.get("back", "/")
    caller = next((each for each in people_on(request) if each.name == form.get("name")), None)
    if caller is None:
        raise Refusal("unauthorized", "This phone is not enrolled. Ask for an invitation.")

    def try_pin() -> Response:
        phone = daemon.sessions.phones.unlock(caller, secret, form.get("pin", ""))
        return _unlocked(request, daemon, phone, secret, own_path(back))

    try:
        return await asyncio.to_thread(try_pin)
    except Refusal as refusal:
        daemon.refusals.note(refusal.code, caller.name)
        wait_min = math.ceil(refusal.retry_after_s / 60)
        return unlock_page(request, back, refusal.code, caller.name, wait_min)


@router.get(PEOPLE.path, dependencies=[MAY_MANAGE])
async def people_page(request: Request, daemon: TheDaemon) -> Response:
    return _people_page(request, daemon)


@router.post(f"{PEOPLE.path}/invite", dependencies=[MAY_MANAGE])
async def invite(
    request: Request, daemon: TheDaemon, caller: CurrentCaller, form: Form
) -> Response:
    """Invite a new person, if the form gives a role, or else another phone of a known one."""
    name = form.get("name", "")

    def make() -> tuple[str, str]:
        known = name
        if "role" in form:
            known = unicodedata.normalize("NFC", " ".join(name.split()))
            create_token(daemon.state, known, _role(form["role"]), caller.name)  # Nobody keeps it.
        url = daemon.config.listen.url(request.url.port) if is_set_up else str(request.base_url)
        return known, daemon.sessions.invite(url, caller_named(daemon.state, known), caller.name)

    authority = daemon.config.listen.authority
    is_set_up = authority is not None  # Then its first name is the one that phones can reach.
    try:
        name, link = await asyncio.to_thread(make)
    except InputError as error:
        return _people_page(request, daemon, error)
    html = render(
        "invitation.html",
        translated_frame(request, PEOPLE, back=PEOPLE.path),
        name=name,
        link=link,
        code_image=segno.make_qr(link).svg_data_uri(light="#fff", omitsize=True),
        days=INVITATION_LIFE.days,
    )
    return page(html)


@router.post(f"{PEOPLE.path}/remove", dependencies=[MAY_MANAGE])
def remove(daemon: TheDaemon, caller: CurrentCaller, form: Form) -> Response:
    """Remove one phone, if the form names one, or else the person with all their phones."""
    person, phones = caller_named(daemon.state, form.get("name", "")), daemon.sessions.phones
    if "phone" not in form:
        if person == caller:  # So there is always an administrator left.
            raise Refusal("forbidden", "Only another administrator can remove you.")
        revoke_token(daemon.state, person.name, caller.name)
    for phone in phones.of(person):
        if form.get("phone") in (None, phone.id):
            phones.remove(person, phone, caller.name)
    return RedirectResponse(PEOPLE.path, status_code=303)


def _people_page(request: Request, daemon: Daemon, refusal: CodedError | None = None) -> Response:
    sessions, authority = daemon.sessions, daemon.config.listen.authority
    callers = sorted(daemon.authenticator.tokens.current().values(), key=lambda c: c.name.lower())
    html = render(
        "people.html",
        translated_frame(request, PEOPLE, back=PEOPLE.path),
        people=[(each, sessions.phones.of(each), sessions.is_invited(each)) for each in callers],
        me=request.state.caller,
        refusal=refusal and refusal.code,
        fingerprint=authority and fingerprint(authority),
    )
    return page(html, 422 if refusal else 200)


def _join_page(request: Request, caller: Caller, refusal: str | None = None) -> Response:
    has_authority = request.app.state.daemon.config.listen.authority is not None
    around = translated_frame(request, None)
    html = render("join.html", around, name=caller.name, refusal=refusal, authority=has_authority)
    return page(html, 422 if refusal else 200)


def _invited(daemon: Daemon, code: str) -> Caller:
    caller = daemon.authenticator.tokens.current().get(daemon.sessions.invited(code) or "")
    if caller is None:
        raise Refusal("unauthorized", "This invitation is used or too old. Ask for another.")
    return caller


def _unlocked(request: Request, daemon: Daemon, phone: Phone, secret: str, path: str) -> Response:
    response = signed_in(request, daemon.sessions.start_on(phone), path)
    set_cookie(request, response, phone_cookie_name(request), secret, _COOKIE_LIFE)
    return response


def _role(text: str) -> Role:
    try:
        return TypeAdapter[Role](Role).validate_python(text)
    except ValidationError as error:
        raise InputError("bad_role", "There is no such role.") from error
