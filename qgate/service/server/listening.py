"""The daemon's listening socket, its TLS, and the limits on idle connections."""

import asyncio
import errno
import os
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import structlog
from uvicorn.protocols.http.h11_impl import H11Protocol, RequestResponseCycle

from device_io.errors import CodedError, InputError
from qgate.evidence.storage.state import system_clock
from qgate.evidence.storage.writer import Clock
from qgate.service.config import Listen, Tls
from qgate.service.http.certificates import renew

_SOCKET_MODE = 0o660

_MAX_CONNECTIONS = 512
"""The most open connections: half the usual limit on open files, as the log needs some too."""
_MAX_HANDSHAKES = 128
_HANDSHAKE_S = 10
_RENEWAL_CHECK_S = 60

_journal = structlog.get_logger()


@contextmanager
def bound(listen: Listen) -> Iterator[socket.socket]:
    """Bind and listen before the self-test, so an early client waits and is not refused."""
    place = listen.socket or f"{listen.host} port {listen.port}"
    try:
        listener = _unix(listen.socket) if listen.socket else _tcp(listen.host, listen.port)
    except OSError as error:
        raise InputError(
            "cannot_listen",
            f"Cannot listen on {place}: {error.strerror or error}. "
            "Stop what is there, or choose another with --port or in [listen].",
        ) from error
    with listener:
        try:
            yield listener
        finally:
            if listen.socket:
                listen.socket.unlink(missing_ok=True)


def tls_context(tls: Tls) -> ssl.SSLContext:
    renew(tls, system_clock())
    # Start from an empty context: the default would accept client certificates from any system CA.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(tls.certificate, tls.key, password="")  # Never prompt.
        if tls.client_ca:
            context.load_verify_locations(tls.client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        files = ", ".join(str(path) for path in (tls.certificate, tls.key, tls.client_ca) if path)
        raise InputError(
            "bad_config",
            f"listen.tls: cannot use {files}: {error.strerror}. "
            "Each must be a PEM file, and the key must be the certificate's, with no password.",
        ) from error
    return context


async def keep_renewing(tls: Tls, context: ssl.SSLContext, clock: Clock) -> None:
    """Renew the certificate when it is due, with no restart.

    It looks often, because a timer does not count the time that a laptop sleeps.
    """
    while tls.authority:
        await asyncio.sleep(_RENEWAL_CHECK_S)
        try:
            await asyncio.to_thread(renew, tls, clock())
            context.load_cert_chain(tls.certificate, tls.key, password="")
        except (CodedError, OSError) as error:
            _journal.error("certificate_not_renewed", detail=str(error))


def _tcp(host: str, port: int) -> socket.socket:
    # Name the protocol, or asyncio leaves Nagle's algorithm on, which delays answers by 40 ms.
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    family, kind, protocol, _, address = min(found, key=lambda each: each[0])
    listener = socket.socket(family, kind, protocol)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return _bind(listener, address)


def _unix(path: Path) -> socket.socket:
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(os.fspath(path)) == errno.ECONNREFUSED:
                path.unlink()  # Left by a daemon that was killed.
    listener = _bind(socket.socket(socket.AF_UNIX), os.fspath(path))
    path.chmod(_SOCKET_MODE)
    return listener


def _bind(listener: socket.socket, address: str | tuple[object, ...]) -> socket.socket:
    try:
        listener.bind(address)
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener


class IdleTimeoutProtocol(H11Protocol):
    """Closes connections that send no whole request, and the longest idle if there are too many.

    They need no token, so anyone could pile them up. Uvicorn's keep-alive timeout does not cover
    this: it starts only after a first response, and any byte cancels it.
    """

    _timer: asyncio.TimerHandle | None = None
    _handshakes: ClassVar[dict[asyncio.Task[object], asyncio.TimerHandle]] = {}

    def __init__(self, *arguments: Any, **options: Any) -> None:  # noqa: ANN401
        """Limit unfinished TLS handshakes too, in time and in number.

        asyncio makes the protocol in the task that then awaits the handshake, and closes the
        connection if that task is cancelled.
        """
        super().__init__(*arguments, **options)
        if self.config.is_ssl and (accepting := asyncio.current_task()):
            self._handshakes[accepting] = self.loop.call_later(_HANDSHAKE_S, accepting.cancel)
            accepting.add_done_callback(lambda task: self._handshakes.pop(task).cancel())
            for oldest in list(self._handshakes)[:-_MAX_HANDSHAKES]:
                oldest.cancel()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._socket: socket.socket = transport.get_extra_info("socket")
        self._await_request()
        if len(self.connections) > _MAX_CONNECTIONS:
            idle = (c for c in self.connections if isinstance(c, IdleTimeoutProtocol) and c.is_idle)
            min(idle, key=lambda each: each.idle_since_s).shutdown()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._await_request()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_waiting()

    def shutdown(self) -> None:
        """Close once any answer is sent, and do not wait for the other side to end TLS.

        A sleeping phone never does, and asyncio would keep its connection for 30 s more.
        """
        if self.is_idle:
            self.transport.close()
        elif not self.transport.is_closing():
            super().shutdown()
            return
        with suppress(OSError):  # It has gone already.
            self._socket.shutdown(socket.SHUT_RD)

    @property
    def is_idle(self) -> bool:
        latest: RequestResponseCycle | None = self.cycle
        has_request = latest is not None and not latest.response_complete
        return not (has_request or self.transport.is_closing())

    def _await_request(self) -> None:
        self._stop_waiting()
        self.idle_since_s = time.monotonic()
        self._timer = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)

    def _stop_waiting(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _close_if_idle(self) -> None:
        if self.is_idle:
            self.shutdown()
