"""The one shape in which signals reach the gate."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict

Role = Literal["pcg", "ecg", "ppg", "ambient"]


class Channel(BaseModel):
    """One column of a recording."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    role: Role = "pcg"
    position_mm: tuple[float, float] | None = None
    """From the device's centre: x towards the patient's left, y towards the head."""


class Origin(BaseModel):
    """Where the samples came from. It is copied into the signed record."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["file", "live", "simulated", "memory"] = "memory"


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples, shaped (frames, channels), and what each column is."""

    samples: NDArray[np.floating]
    rate_hz: float
    channels: tuple[Channel, ...]
    origin: Origin = Origin()

    @classmethod
    def from_array(cls, samples: ArrayLike, rate_hz: float) -> Self:
        """Wrap bare samples as heart-sound channels named "1", "2", and so on."""
        array = np.asarray(samples, dtype=np.float64)
        if array.ndim == 1:
            array = array[:, np.newaxis]
        channels = tuple(Channel(name=str(n + 1)) for n in range(array.shape[1]))
        return cls(array, float(rate_hz), channels)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz
