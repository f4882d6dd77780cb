"""What a device's sensors must reach on the bench."""

from typing import Self

from pydantic import Field, model_validator

from device_io.frozen import Frozen


class BenchLimits(Frozen):
    """Levels are measured from 20 to 200 Hz. "Peers" means the median of the other sensors."""

    reference_hz: tuple[float, float] = (500, 1000)
    """The band whose mean noise all other levels are referred to."""
    max_reference_db: float | None = None
    """The noise in that band, in dB relative to one squared unit of the recording per hertz."""
    max_floor_db: float
    """How far the noise floor may be above the reference band's noise."""
    min_margin_db: float
    """How far the response must be above the noise floor."""
    min_correlation: float = Field(gt=0, le=1)
    max_limits_db: float = Field(gt=0)
    """How far either Bland-Altman limit may be from the bias, against a reference device."""
    max_from_peers_db: float | None = Field(default=None, gt=0)
    """How much noisier, or weaker, than its peers a sensor may be."""
    max_amplitude_difference: float | None = Field(default=None, gt=0)
    max_frequency_difference: float | None = Field(default=None, gt=0)
    """The largest differences from the peers during the sweep, as a share of the peers' value."""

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
