"""What the bench says of a device. It is signed as it stands."""

from typing import Literal

from device_io.frozen import Frozen
from device_io.origin import Origin
from device_io.profiles.bench_limits import BenchLimits

BAND_HZ = (20, 200)

Step = Literal["quiet", "driven", "sweep", "paired", "reference"]
Failure = Literal["dead", "noisy", "weak", "amplitude", "frequency", "unlike_reference"]


class Noise(Frozen):
    reference_db: float
    """The mean density in the reference band, against one unit squared per hertz."""
    floor_db: float
    """The mean density from 20 to 200 Hz, over the reference."""
    over_peers_db: float | None
    spectrum_db: tuple[float, ...]
    """Over the reference, at each of `spectrum_hz`."""


class Response(Frozen):
    margin_db: float
    """How far above the noise floor it lies, on average, from 20 to 200 Hz."""
    over_peers_db: float | None
    spectrum_db: tuple[float, ...]


class Sweep(Frozen):
    amplitude_difference: float
    frequency_difference: float
    """From the peers', as a share of theirs, at the worst step."""
    gains_db: tuple[float, ...]
    """Over the peers, at each of `sweep_hz`."""


class Comparison(Frozen):
    """With a reference device that heard the same sound."""

    correlation: float
    """Pearson's, of the waveforms. Below zero if one is upside down."""
    lag_s: float
    """How much later in this take than in the reference's the same sound comes."""
    bias_db: float
    lower_db: float
    upper_db: float
    """Bland-Altman, of this sensor's level less the reference's, sound by sound."""


class BenchSensor(Frozen):
    """A part is null where its take was not given, and all are for a dead sensor."""

    name: str
    failures: tuple[Failure, ...] = ()
    noise: Noise | None = None
    response: Response | None = None
    sweep: Sweep | None = None
    comparison: Comparison | None = None


class Bench(Frozen):
    format: Literal[1] = 1
    device: str
    """The profile's name."""
    profile_sha256: str
    serials: tuple[str, ...]
    takes: dict[Step, Origin]
    """The verdict speaks only of the tests that these allow."""
    limits: BenchLimits
    verdict: Literal["pass", "fail"]
    spectrum_hz: tuple[float, ...]
    sweep_hz: tuple[float, ...]
    sensors: tuple[BenchSensor, ...]
