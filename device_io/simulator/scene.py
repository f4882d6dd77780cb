"""A simulated take: one heart under the chest wall, heard by several sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import ArrayLike

from device_io.errors import InputError
from device_io.recording import Channel, Origin, Recording
from device_io.simulator import leads
from device_io.simulator.heart import Heart, Segment, SimulatedBeats, heart_sound
from device_io.simulator.noises import NOISES
from device_io.simulator.waves import Wave, band_noise

_RATE_HZ = 2000
_HALF_LOUDNESS_MM = 35
"""How far from the source the heart has fallen to half its amplitude."""
_FULL_SCALE = 0.1
"""The peak of S1 in the output, leaving room for noise in a file of whole numbers."""


@dataclass(frozen=True)
class Scene:
    """What to simulate. Levels are RMS, against a peak of 1 for S1 right over the source.

    Example:
        >>> patch = qgate.load_profile("patch-6")
        >>> scene = qgate.Scene(patch.channels, source_mm=(20, 0), noises={"rubbing": 0.1})
    """

    channels: tuple[Channel, ...] = (Channel(name="1"),)
    """One whose role is `ecg` or `ppg` gets that signal, in time with the heart."""
    rate_hz: float = 2000
    """The sample rate."""
    duration_s: float = 15
    """The length of the take."""
    heart: Heart | None = field(default_factory=Heart)
    """None for a take of noise alone."""
    source_mm: tuple[float, float] = (0, 0)
    """Where the heart is loudest, measured as the channels' positions are."""
    background: float = 0.03
    """Steady noise, independent at each sensor."""
    noises: Mapping[str, float] = field(default_factory=dict)
    """Levels by name, such as `rubbing`, `taps` or `hum`. All sensors hear them, unequally."""
    dead: tuple[str, ...] = ()
    """Names of sensors that give only zeros."""
    s2_source_mm: tuple[float, float] | None = None
    """Where S2 is loudest, if not at `source_mm`."""


@dataclass(frozen=True)
class Take:
    """A simulated recording and the truth about it.

    Example:
        >>> take = qgate.simulate(qgate.Scene(duration_s=10))
        >>> take.recording.duration_s, take.heart_gains
        (10.0, (1.0,))
    """

    recording: Recording
    """Its origin marks it as simulated."""
    segments: tuple[Segment, ...]
    """When each state of the heart truly starts and ends."""
    heart_gains: tuple[float, ...]
    """How strongly each channel hears the heart."""


def simulate(scene: Scene, seed: int = 0) -> Take:
    """Make a simulated take.

    Args:
        scene: What to simulate. A change of one level alters nothing else in the take.
        seed: The same scene and seed give the same samples.

    Raises:
        InputError: The scene names an unknown noise.

    Example:
        >>> qgate.simulate(qgate.Scene(rate_hz=4000), seed=1).recording.samples.shape
        (60000, 1)
    """
    if unknown := set(scene.noises) - set(NOISES):
        raise InputError(
            "unknown_noise", f"No noise is called {min(unknown)!r}. Use one of {', '.join(NOISES)}."
        )
    heart_rng, sensor_rng, noise_rng = np.random.default_rng(seed).spawn(3)
    frames = round(scene.duration_s * _RATE_HZ)
    heart = scene.heart or Heart()
    beats = SimulatedBeats.draw(heart, scene.duration_s, heart_rng)
    gains = _gains(scene, scene.source_mm)

    sound = heart_sound(heart, beats, frames, _RATE_HZ, heart_rng)
    samples = np.outer(sound, gains)
    if scene.s2_source_mm:
        second = sound * _nearer_s2(beats, frames)
        samples += np.outer(second, _gains(scene, scene.s2_source_mm) - gains)
    for name, level in scene.noises.items():
        shares = np.exp(0.5 * noise_rng.standard_normal(len(gains)))
        samples += level * np.outer(NOISES[name](frames, _RATE_HZ, noise_rng), shares)
    for column, channel in zip(samples.T, scene.channels, strict=True):
        if channel.role in {"ecg", "ppg"}:
            lead = leads.ecg if channel.role == "ecg" else partial(leads.pulse, at_finger=True)
            column[:] = lead(beats, frames, _RATE_HZ, sensor_rng)
        column[:] += scene.background * _background(frames, sensor_rng)
        if channel.name in scene.dead:
            column[:] = 0

    samples = soxr.resample(_FULL_SCALE * samples, _RATE_HZ, scene.rate_hz)
    return Take(
        Recording(samples, scene.rate_hz, scene.channels, Origin(kind="simulated")),
        beats.segments(scene.duration_s) if scene.heart else (),
        tuple(gains.tolist()),
    )


def heart_gain(position_mm: ArrayLike, source_mm: ArrayLike) -> float:
    """The heart's amplitude at a place on the chest, against that right over the source."""
    distance_mm = np.linalg.norm(np.subtract(position_mm, source_mm))
    return float(1 / (1 + (distance_mm / _HALF_LOUDNESS_MM) ** 2))


def _gains(scene: Scene, source_mm: tuple[float, float]) -> Wave:
    def hears(channel: Channel) -> float:
        if scene.heart is None or channel.role != "pcg" or channel.name in scene.dead:
            return 0
        return heart_gain(channel.position_mm or (0, 0), source_mm)

    return np.array([hears(channel) for channel in scene.channels])


def _nearer_s2(beats: SimulatedBeats, frames: int) -> Wave:
    """0 through each S1 and 1 through each S2, and gliding between them."""
    edges_s = beats.edges_s[:, :4].ravel()
    shares = np.tile([0, 0, 1, 1], len(beats.edges_s))
    return np.asarray(np.interp(np.arange(frames) / _RATE_HZ, edges_s, shares))


def _background(frames: int, rng: Generator) -> Wave:
    """Pink noise: the room, the body and the hand all tremble most at low frequencies."""
    return band_noise(frames, _RATE_HZ, rng, (15, 900), slope=1)
