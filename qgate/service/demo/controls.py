"""The console, with a panel that handles the simulated patch."""

from pathlib import Path

from fastapi import APIRouter, FastAPI
from markupsafe import Markup

from qgate.service.access.rules import MAY_RECORD
from qgate.service.console.app import create_console
from qgate.service.console.assets import asset_router
from qgate.service.daemon import Daemon
from qgate.service.demo.patch import REACH_MM, Handling, Patch

_STATIC = Path(__file__).with_name("static")


def create_demo(daemon: Daemon, patch: Patch) -> FastAPI:
    router = APIRouter(prefix="/demo/patch", include_in_schema=False, dependencies=[MAY_RECORD])

    @router.get("")
    async def get_handling() -> Handling:
        return patch.handling

    @router.put("")
    async def handle_patch(handling: Handling) -> Handling:
        patch.handling = handling
        return handling

    panel = Markup((_STATIC / "panel.html").read_text("utf-8"))  # noqa: S704 - our own file
    assets = asset_router("/demo/static", _STATIC.iterdir())
    return create_console(daemon, router, assets, panel=panel.format(reach_mm=REACH_MM))
