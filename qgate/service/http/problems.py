"""Errors as RFC 9457 problem details, each with a stable code."""

import math
from collections.abc import Mapping
from http import HTTPStatus
from typing import Self

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from device_io.errors import CodedError, DeviceError, InputError
from device_io.frozen import Frozen
from device_io.text import printable
from qgate.evidence.errors import StateError, VerificationError

MEDIA_TYPE = "application/problem+json"

_CODES = {
    401: ("unauthorized",),
    403: ("forbidden", "bad_origin"),
    404: ("no_record", "no_examination", "no_take", "no_device", "no_attachment"),
    408: ("upload_stalled",),
    409: (
        "device_busy",
        "duplicate_samples",
        "examination_busy",
        "examination_closed",
        "idempotency_conflict",
        "in_examination",
        "no_driver",
        "not_a_stream",
        "not_amendable",
        "nothing_owed",
        "other_person",
        "out_of_order",
        "stream_conflict",
        "stream_gap",
        "take_ended",
        "unknown_cursor",
        "voided",
        "wrong_subject",
    ),
    410: ("erased",),
    413: ("too_large",),
    415: ("multipart",),
    421: ("bad_host",),
    429: ("rate_limited", "queue_full"),
    503: ("stopping", "workers_stopped", "worker_unavailable"),
}
STATUSES = {code: status for status, codes in _CODES.items() for code in codes}
_ROUTING = {
    400: ("bad_json", "The body is not JSON in UTF-8."),
    404: ("no_route", "There is nothing at this path. /v1/openapi.json lists what there is."),
    405: ("bad_method", "This path does not take that method. The Allow header says which."),
}
_FAULTS_SHOWN = 5


class Refusal(CodedError):  # noqa: N818 - nothing has gone wrong in the daemon
    """The daemon declines a request, for good or until `retry_after_s` has passed."""

    def __init__(self, code: str, message: str, *, retry_after_s: float = 1) -> None:
        super().__init__(code, message)
        self.retry_after_s = retry_after_s

    @classmethod
    def while_stopping(cls) -> Self:
        return cls("stopping", "The daemon is stopping. Try again once it is back.")


class Problem(Frozen):
    """What went wrong. Programs should go by `code`; `detail` names the cause and the remedy."""

    type: str
    """`urn:qgate:problem:`, followed by the code."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    code: str
    """The kind of problem. It is stable."""
    detail: str
    """The cause and the remedy, for a person."""

    @classmethod
    def of(cls, error: Exception) -> Self:
        status, code, detail = _explain(error)
        return cls(
            type=f"urn:qgate:problem:{code}",
            title=HTTPStatus(status).phrase,
            status=status,
            code=code,
            detail=printable(detail),
        )


def problem_response(problem: Problem, error: Exception) -> Response:
    headers: Mapping[str, str] | None = None
    if problem.status == HTTPStatus.UNAUTHORIZED:
        headers = {"WWW-Authenticate": 'Bearer realm="qgate"'}
    elif problem.status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
        wait_s = error.retry_after_s if isinstance(error, Refusal) else 1
        headers = {"Retry-After": str(math.ceil(wait_s))}
    elif isinstance(error, HTTPException):
        headers = error.headers
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)


def _explain(error: BaseException) -> tuple[int, str, str]:
    match error:
        # FastAPI wraps whatever is raised while it reads a JSON body.
        case HTTPException(__cause__=Refusal() as cause):
            return _explain(cause)
        case HTTPException(status_code=status) if status in _ROUTING:
            return status, *_ROUTING[status]
        case RequestValidationError():
            return 422, "invalid_request", _describe(error)
        case InputError() | Refusal():
            return STATUSES.get(error.code, 422), error.code, str(error)
        case StateError():
            return 503, error.code, str(error)
        case VerificationError():
            return 500, "not_verified", f"The log fails verification: {error} ({error.code})."
        case DeviceError():
            return 502, error.code, str(error)
        case CodedError():
            return STATUSES.get(error.code, 500), error.code, str(error)
    return 500, "internal", "A fault in qgate. The daemon's own log says where; please report it."


def _describe(error: RequestValidationError) -> str:
    """Name each invalid field and its fault, but not its value, which may be large or private."""
    return "; ".join(
        f"{'.'.join(map(str, fault['loc'])):.80}: {fault['msg']}"
        for fault in error.errors()[:_FAULTS_SHOWN]
    )
