"""What a device's sensors must reach on the bench."""

from typing import Self

from pydantic import Field, model_validator

from device_io.frozen import Frozen


class BenchLimits(Frozen):
    """Levels are of the band from 20 to 200 Hz. A sensor's peers are the median of the others."""

    reference_hz: tuple[float, float] = (500, 1000)
    """The band whose mean noise all other levels are referred to."""
    max_reference_db: float | None = None
    """That noise itself, against one of the recording's units, squared, per hertz."""
    max_floor_db: float
    """The noise floor, over the reference."""
    min_margin_db: float
    """The response, over the noise floor."""
    min_correlation: float = Field(gt=0, le=1)
    max_limits_db: float = Field(gt=0)
    """Against a reference device: from the Bland-Altman bias to either limit."""
    max_from_peers_db: float | None = Field(default=None, gt=0)
    """How much noisier, or weaker, than its peers a sensor may be."""
    max_amplitude_difference: float | None = Field(default=None, gt=0)
    max_frequency_difference: float | None = Field(default=None, gt=0)
    """From the peers', as a share of theirs, at the worst step of the sweep."""

    @model_validator(mode="after")
    def _reference_is_a_band(self) -> Self:
        low_hz, high_hz = self.reference_hz
        if not 200 <= low_hz <= high_hz - 100:
            raise ValueError("reference_hz must start at 200 Hz or above, and span 100 Hz or more")
        return self

    @property
    def compares_peers(self) -> bool:
        return None not in (
            self.max_from_peers_db,
            self.max_amplitude_difference,
            self.max_frequency_difference,
        )
