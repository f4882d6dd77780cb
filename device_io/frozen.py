"""The base of every shape that is read from a file or written into a record."""

from pydantic import BaseModel, ConfigDict


class Frozen(BaseModel):
    """Unchangeable, with no unknown field and no NaN or infinity, which a record cannot hold."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
