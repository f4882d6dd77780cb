"""A simulated bench: every sensor hung in a quiet room, then pressed on one shaken phantom."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from device_io.recording import Channel, Origin, Recording
from device_io.simulator.heart import Heart, SimulatedBeats, heart_sound
from device_io.simulator.waves import Wave, band_noise, unit_rms

_TAKE_S = 12
_STEPS_HZ = np.arange(20, 201, 5)
_STEP_S = 0.5
_NOISE = 1e-3
"""RMS of a sound sensor's own noise."""
_DRIVE = 0.1
"""RMS of the phantom."""
_MISMATCH_DB = 0.5
"""How sound sensors' gains are spread."""


@dataclass(frozen=True)
class BenchScene:
    """Faults are by the sensor's name."""

    channels: tuple[Channel, ...]
    rate_hz: float
    gain_db: Mapping[str, float] = field(default_factory=dict)
    """Below zero for a weak sensor."""
    noise_db: Mapping[str, float] = field(default_factory=dict)
    """Above zero for a noisy one."""


def simulate_bench(scene: BenchScene, seed: int = 0) -> dict[str, Recording]:
    """The takes `quiet`, `driven`, `sweep` and `paired`, and a second device's `reference`."""
    rng, rate_hz = np.random.default_rng(seed), scene.rate_hz
    frames, origin = round(_TAKE_S * rate_hz), Origin(kind="simulated")
    sensors = tuple(channel for channel in scene.channels if channel.role == "pcg")
    gains_db = [rng.normal(scene.gain_db.get(s.name, 0), _MISMATCH_DB) for s in sensors]
    noises_db = [scene.noise_db.get(sensor.name, 0) for sensor in sensors]

    def noise(length: int) -> Wave:
        """A converter's white noise, and an amplifier's that rises at the low end."""
        flicker = band_noise(length, rate_hz, rng, (5, 200), slope=1)
        return _NOISE * unit_rms(rng.standard_normal(length) + flicker)

    def heard(drive: Wave) -> Recording:
        columns = [
            _DRIVE * drive * 10 ** (gain_db / 20) + noise(len(drive)) * 10 ** (noise_db / 20)
            for gain_db, noise_db in zip(gains_db, noises_db, strict=True)
        ]
        return Recording(np.column_stack(columns), rate_hz, sensors, origin)

    tones_hz = np.repeat(_STEPS_HZ, round(_STEP_S * rate_hz))
    heart = heart_sound(Heart(), SimulatedBeats.draw(Heart(), _TAKE_S, rng), frames, rate_hz, rng)
    heart = unit_rms(heart)
    later = heart[round(rng.uniform(0, 1) * rate_hz) :]
    reference = (2 * _DRIVE * later + noise(len(later)))[:, np.newaxis]
    return {
        "quiet": heard(np.zeros(frames)),
        "driven": heard(band_noise(frames, rate_hz, rng, (10, 1800))),
        "sweep": heard(np.sin(2 * np.pi * np.cumsum(tones_hz) / rate_hz)),
        "paired": heard(heart),
        "reference": Recording(reference, rate_hz, (Channel(name="1"),), origin),
    }
