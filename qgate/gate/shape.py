"""The base of every shape that is read from a file or written into a record."""

from pydantic import BaseModel, ConfigDict


class Shape(BaseModel):
    """Frozen, with no unknown field and no NaN or infinity, which a record cannot hold."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )
