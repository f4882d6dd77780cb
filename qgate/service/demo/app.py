"""The demo's daemon: the console, with a panel that controls a simulated patch."""

import logging
from collections.abc import Callable
from pathlib import Path

import structlog
from fastapi import APIRouter, FastAPI

from device_io.errors import InputError
from device_io.simulator import Heart
from qgate.evidence.formats.examination import Protocol
from qgate.evidence.storage.state import State
from qgate.evidence.storage.writer import local_actor
from qgate.service.auth.route_permissions import MAY_RECORD
from qgate.service.auth.tokens import Caller, caller_named, create_token
from qgate.service.config import Config, Listen
from qgate.service.console.app import asset_router, create_console
from qgate.service.daemon import Daemon
from qgate.service.demo.history import make_history
from qgate.service.demo.patch import REACH_MM, Handling, Patch
from qgate.service.server.listening import bound
from qgate.service.server.serving import serve

VISITOR = "demo"
_PROTOCOL = Protocol(take_s=10)

_STATIC = Path(__file__).with_name("static")


def run_demo(folder: Path, port: int | None, on_ready: Callable[[str, str], None]) -> None:
    """Serve until a signal. `on_ready` is given the daemon's URL, and a link that signs in."""
    patch = Patch(Heart(), Handling())
    daemon = Daemon(Config(state=folder, listen=_listen(port), protocol=_PROTOCOL), [patch.device])
    make_history(daemon)
    visitor = _visitor(daemon.state)
    # A line for each request would scroll the link away.
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING))
    serve(create_demo(daemon, patch), lambda url: on_ready(url, daemon.sessions.link(url, visitor)))


def _listen(port: int | None) -> Listen:
    """Use `port`, which must be free. Without one, use the default or else any free port."""
    listen = Listen() if port is None else Listen(port=port)
    try:
        with bound(listen):
            return listen
    except InputError:
        if port is not None:
            raise
    return Listen(port=0)


def _visitor(state: State) -> Caller:
    try:
        return caller_named(state, VISITOR)
    except InputError:
        create_token(state, VISITOR, "admin", local_actor())
        return caller_named(state, VISITOR)


def create_demo(daemon: Daemon, patch: Patch) -> FastAPI:
    router = APIRouter(prefix="/demo/patch", include_in_schema=False, dependencies=[MAY_RECORD])

    @router.get("")
    async def get_handling() -> Handling:
        return patch.handling

    @router.put("")
    async def handle_patch(handling: Handling) -> Handling:
        patch.handling = handling
        return handling

    assets = asset_router("/demo/static", _STATIC.iterdir())
    return create_console(daemon, router, assets, demo_reach_mm=REACH_MM)
