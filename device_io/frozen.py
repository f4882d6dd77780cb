"""The base of every shape that is read from a file or written into a record."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Frozen(BaseModel):
    """Unchangeable, with no unknown field and no NaN or infinity, which a record cannot hold."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def omitted_if_none(**bounds: Any) -> Any:  # noqa: ANN401 - as pydantic's own `Field`
    """An optional field that is not written while it is None.

    So a shape that has gained one still writes what it wrote before, and older releases read it.
    """
    return Field(default=None, exclude_if=lambda value: value is None, **bounds)
