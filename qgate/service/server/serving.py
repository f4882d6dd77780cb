"""Running the daemon until it is told to stop."""

import asyncio
import signal
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import structlog
import uvicorn
from fastapi import FastAPI

from qgate.service.daemon import Daemon
from qgate.service.monitoring import start_journal
from qgate.service.server.listening import IdleTimeoutProtocol, bound, keep_renewing, tls_context
from qgate.service.systemd import Notifier

_LAST_REQUESTS_S = 10
_ACCEPTED_AT_ONCE = 128

_journal = structlog.get_logger()


def serve(app: FastAPI, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGTERM or SIGINT. `on_ready` is given the daemon's URL.

    The first signal lets takes finish, and a second abandons them.
    """
    daemon: Daemon = app.state.daemon
    listen = daemon.config.listen
    context = tls_context(listen.tls) if listen.tls else None
    settings = uvicorn.Config(
        app,
        http=IdleTimeoutProtocol,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=30,
        backlog=_ACCEPTED_AT_ONCE,
        timeout_graceful_shutdown=_LAST_REQUESTS_S,
        ssl_context_factory=(lambda *_: context) if context else None,
    )
    start_journal()
    with bound(listen) as listener:
        url = listen.url(None if listen.socket else listener.getsockname()[1])
        daemon.sessions.note_address(url)
        asyncio.run(_serve(daemon, _Server(settings), listener, context, lambda: on_ready(url)))


async def _serve(
    daemon: Daemon,
    server: uvicorn.Server,
    listener: socket.socket,
    context: ssl.SSLContext | None,
    on_ready: Callable[[], None],
) -> None:
    stop, hurry = asyncio.Event(), asyncio.Event()

    def on_signal() -> None:
        (hurry if stop.is_set() else stop).set()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, on_signal)
    notifier = Notifier.from_environment()
    async with daemon.running():
        serving = asyncio.create_task(server.serve([listener]))
        serving.add_done_callback(lambda _: stop.set())
        chores = [asyncio.create_task(notifier.keep_alive(lambda: daemon.workers.alive))]
        if context and (tls := daemon.config.listen.tls):
            chores.append(asyncio.create_task(keep_renewing(tls, context, daemon.state.clock)))
        _journal.info("started", policy=daemon.policy.name, model=daemon.model.manifest.version)
        notifier.ready()
        on_ready()

        await stop.wait()
        notifier.stopping()
        _journal.info("stopping", takes=len(daemon.takes.running))
        await daemon.drain(hurry)
        server.should_exit = True
        await serving
        for chore in chores:
            chore.cancel()
    _journal.info("stopped")


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Stop uvicorn from handling signals, since it must keep serving until takes have ended."""
        yield
