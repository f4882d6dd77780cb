"""Connections that ask for nothing, against a server in this process, with a short idle timeout."""

import asyncio
from contextlib import asynccontextmanager, suppress
from functools import partial

import pytest
import uvicorn
from uvicorn.server import ServerState

from qgate.service.server import listening

pytestmark = pytest.mark.requirement("SERV-014")

PATIENCE_S = 0.5
REQUEST = b"GET /%b HTTP/1.1\r\nHost: localhost\r\n\r\n"


@asynccontextmanager
async def serving(patience_s):
    """Gives a way to connect. `/slow` is answered once `release` is set."""
    release, writers = asyncio.Event(), []

    async def app(scope, _receive, send):
        if scope["path"] == "/slow":
            await release.wait()
        await send({"type": "http.response.start", "status": 204})
        await send({"type": "http.response.body"})

    async def connect(first_bytes=b""):
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        writers.append(writer)
        writer.write(first_bytes)
        return reader, writer

    config = uvicorn.Config(app, ws="none", log_config=None, timeout_keep_alive=patience_s)
    state, loop = ServerState(), asyncio.get_running_loop()
    server = await loop.create_server(
        partial(listening.IdleTimeoutProtocol, config, state, {}), "127.0.0.1", 0
    )
    async with server, asyncio.timeout(20):
        try:
            yield connect, release
        finally:
            for writer in writers:
                writer.close()


async def is_answered(reader):
    return (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 204")


@pytest.mark.parametrize(
    "opening",
    [
        b"GET / HTTP/1.1\r\nUnending: ",
        b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999\r\n\r\n",
    ],
)
def test_a_trickle_that_is_no_new_request_does_not_keep_a_connection_open(opening):
    async def scenario():
        async with serving(PATIENCE_S) as (connect, _):
            reader, writer = await connect(opening)
            ended = asyncio.create_task(reader.read())
            while not ended.done():
                writer.write(b"a")
                await asyncio.sleep(PATIENCE_S / 10)
            with suppress(ConnectionError):
                await ended
            return reader.at_eof() or reader.exception()

    assert asyncio.run(scenario())


def test_a_silent_connection_is_closed_and_one_that_awaits_its_answer_is_not():
    async def scenario():
        async with serving(4 * PATIENCE_S) as (connect, release):
            waiting, _ = await connect(REQUEST % b"slow")
            silent, _ = await connect()
            assert await silent.read() == b""
            release.set()
            assert await is_answered(waiting)

    asyncio.run(scenario())


def test_when_there_are_too_many_the_longest_idle_makes_way(monkeypatch):
    monkeypatch.setattr(listening, "_MAX_CONNECTIONS", 3)

    async def scenario():
        async with serving(600) as (connect, release):
            waiting, _ = await connect(REQUEST % b"slow")
            idle = []
            for _ in range(3):
                idle.append(await connect(REQUEST % b""))
                assert await is_answered(idle[-1][0])

            assert await idle[0][0].read() == b""
            idle[1][1].write(REQUEST % b"")
            release.set()
            assert await is_answered(idle[1][0])
            assert await is_answered(waiting)

    asyncio.run(scenario())
