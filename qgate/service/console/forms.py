"""Reads the forms of the pages that search the log."""

from datetime import timedelta
from typing import TypeVar

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from qgate.service.daemon import Daemon

FormT = TypeVar("FormT", bound=BaseModel)

_USUAL_DAYS = 7


def filled_in(request: Request) -> dict[str, str]:
    """The query's non-empty fields, stripped: forms send empty fields, and phones add spaces."""
    return {name: text.strip() for name, text in request.query_params.items() if text.strip()}


def period_fields(request: Request, daemon: Daemon) -> dict[str, str]:
    """As `filled_in`, but the last week if no period is asked for, since a long one is slow."""
    since = (daemon.state.clock() - timedelta(days=_USUAL_DAYS - 1)).date()
    is_asked = {"since", "until"} & request.query_params.keys()
    return filled_in(request) | ({} if is_asked else {"since": str(since)})


def checked(shape: type[FormT], fields: dict[str, str]) -> FormT:
    try:
        return shape.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from error
