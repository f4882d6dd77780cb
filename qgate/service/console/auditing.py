"""The pages that read the log: search, a decision, an examination, and the programme's figures."""

import asyncio
from typing import TypeVar, get_args
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, ValidationError

from device_io.errors import InputError
from qgate.evidence.errors import VerificationError
from qgate.evidence.verification.reader import read_log
from qgate.gate.assessment import Reason
from qgate.reports.examination.page import examination_page
from qgate.reports.programme import programme_page
from qgate.reports.rendering import render
from qgate.service.auth.route_permissions import MAY_AUDIT, MAY_READ, CurrentCaller
from qgate.service.console.frames import DECISIONS, PROGRAMME, frame, page
from qgate.service.daemon import QUEUED, Daemon, TheDaemon
from qgate.service.routes.log import LogStatus, get_log_status
from qgate.service.routes.records import RecordPage, RecordSearch, search_records
from qgate.service.routes.reports import Scope, draw_decision, get_statistics, read_examination

router = APIRouter(include_in_schema=False)

FormT = TypeVar("FormT", bound=BaseModel)


@router.get(DECISIONS.path, dependencies=[MAY_READ])
def search_page(request: Request, daemon: TheDaemon, caller: CurrentCaller) -> Response:
    asked = _filled_in(request)
    if "record" not in asked:
        found = search_records(_checked(RecordSearch, asked | {"kind": "decision"}), daemon)
    elif path := _page_of(daemon, asked["record"]):
        return RedirectResponse(path, status_code=303)
    else:
        found = RecordPage(records=(), unverified=(), next_cursor=None)
    html = render(
        "search.html",
        frame(caller, DECISIONS),
        log=_log_status(daemon),
        asked=asked,
        found=found,
        older=found.next_cursor is not None and urlencode(asked | {"cursor": found.next_cursor}),
        sites=daemon.config.protocol.sites,
        devices=[device.name for device in daemon.devices],
        reasons=get_args(Reason),
    )
    return page(html)


@router.get(f"{DECISIONS.path}/{{record_id}}", dependencies=[MAY_READ, QUEUED])
async def decision_page(record_id: str, daemon: TheDaemon, caller: CurrentCaller) -> Response:
    around = frame(caller, DECISIONS, "decision_frame.html")
    return page(await draw_decision(daemon, record_id, around))


@router.get("/console/examinations/{examination_id}", dependencies=[MAY_READ, QUEUED])
def examination_summary_page(
    examination_id: str, daemon: TheDaemon, caller: CurrentCaller
) -> Response:
    case = read_examination(daemon, examination_id)
    return page(examination_page(case, frame(caller, DECISIONS, "examination_frame.html")))


@router.get(PROGRAMME.path, dependencies=[MAY_AUDIT])
async def figures_page(request: Request, daemon: TheDaemon, caller: CurrentCaller) -> Response:
    asked = _filled_in(request)
    programme = await get_statistics(_checked(Scope, asked), daemon)
    around = frame(caller, PROGRAMME, "programme_frame.html", asked=asked)
    return page(await asyncio.to_thread(programme_page, programme, around))


def _page_of(daemon: Daemon, record_id: str) -> str | None:
    """The page of the decision or the examination that an id names, amends or closes."""
    with read_log(daemon.state) as log:
        try:
            entry = log.find(record_id)
            entry = log.find(entry.amends) if entry.amends else entry
        except InputError:
            return None
    if entry.kind == "decision":
        return f"{DECISIONS.path}/{entry.id}"
    return entry.examination and f"/console/examinations/{entry.examination}"


def _log_status(daemon: Daemon) -> LogStatus | str:
    """The log's status, or why its checkpoint fails. The search page must work in both cases."""
    try:
        return get_log_status(daemon)
    except VerificationError as fault:
        return str(fault)


def _filled_in(request: Request) -> dict[str, str]:
    """The query's non-empty fields, stripped: forms send empty fields, and phones add spaces."""
    return {name: text.strip() for name, text in request.query_params.items() if text.strip()}


def _checked(shape: type[FormT], fields: dict[str, str]) -> FormT:
    try:
        return shape.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from error
