"""Request bodies, bounded in size and in time."""

import asyncio

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import Message, Receive, Scope

from qgate.service.config import Limits
from qgate.service.http.problems import Refusal

_SMALL_BYTES = 64 * 2**10


class LimitedBody:
    """Wraps ASGI's `receive` with size and idle limits. Routes for samples raise the size limit."""

    def __init__(self, scope: Scope, receive: Receive, limits: Limits) -> None:
        self._receive, self._limits = receive, limits
        self._declared_bytes = int(Headers(scope=scope).get("content-length", 0))
        self._limit_bytes = _SMALL_BYTES
        self._received_bytes = 0
        self._is_whole = False

    def allow_samples(self) -> None:
        self._limit_bytes = self._limits.upload_bytes

    async def __call__(self) -> Message:
        if self._is_whole:
            return await self._receive()  # This is the wait for the client to leave.
        self._require_within_limit(self._declared_bytes)
        try:
            async with asyncio.timeout(self._limits.idle_s):
                message = await self._receive()
        except TimeoutError:
            raise _stalled(f"sent nothing for {self._limits.idle_s:g} s") from None
        self._is_whole = not message.get("more_body")
        self._received_bytes += len(message.get("body", b""))
        self._require_within_limit(self._received_bytes)
        return message

    def _require_within_limit(self, size_bytes: int) -> None:
        if size_bytes > self._limit_bytes:
            raise Refusal(
                "too_large",
                f"The body is over this route's limit of {self._limit_bytes:,} bytes. "
                "For a recording, cut it shorter or raise `limits.upload_mb`.",
            )


def expect_samples(request: Request) -> None:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise Refusal(
            "multipart", "Send the bytes as the whole body, not a form: `curl --data-binary @FILE`."
        )
    request.state.body.allow_samples()


async def read_upload(request: Request, limits: Limits) -> bytes:
    expect_samples(request)
    try:
        async with asyncio.timeout(limits.upload_s):
            return await request.body()
    except TimeoutError:
        raise _stalled(f"took over {limits.upload_s:g} s") from None


def _stalled(how: str) -> Refusal:
    return Refusal("upload_stalled", f"The request {how}. Check the link, and send it again.")
