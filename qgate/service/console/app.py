"""The API with the console beside it."""

from fastapi import APIRouter, FastAPI, Response
from fastapi.responses import RedirectResponse
from markupsafe import Markup

from qgate.reports.rendering import STYLESHEET
from qgate.service.access.rules import MAY_LOOK, CurrentCaller
from qgate.service.app import create_app
from qgate.service.console import auditing, operating
from qgate.service.console.assets import STATIC, asset_router
from qgate.service.console.errors import error_page
from qgate.service.console.frames import sections_for
from qgate.service.daemon import Daemon

_router = APIRouter(include_in_schema=False)


@_router.get("/", dependencies=[MAY_LOOK])
async def home_page(caller: CurrentCaller) -> Response:
    return RedirectResponse(sections_for(caller)[0].path, status_code=303)


def create_console(daemon: Daemon, *more: APIRouter, panel: Markup | None = None) -> FastAPI:
    """`panel` goes on the page of an examination, and `more` are the routes that it needs."""
    assets = asset_router("/console/static", [STYLESHEET, *STATIC.iterdir()])
    routers = (_router, assets, operating.router, auditing.router, *more)
    app = create_app(daemon, routers, error_page)
    app.state.panel = panel
    return app
