"""How clear S1 and S2 are on each sensor, by the measure in Sensors 2023, 23, 6241."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from device_io.recording import Recording
from qgate.analysis.beats import Beats, Times
from qgate.analysis.tracks import RATE_HZ, Indices, Wave, track
from qgate.gate.assessment import Assessment, Sensor, SensorTiming, SoundTiming, Timing
from qgate.gate.policy import TimingRules

_LOSS_DB, _ATTENUATION_DB = 0.5, 30
"""Of one pass of the filter: in the band, and beyond its skirts."""
_SKIRT = 1.3


@dataclass(frozen=True)
class Clarity:
    """One sensor's sound, and each beat's SNR: NaN where it cannot be measured."""

    raw: Wave
    filtered: Wave
    s1_db: Wave
    s2_db: Wave


def measure_timing(
    recording: Recording, assessment: Assessment, rules: TimingRules, ceiling_db: float
) -> Timing:
    """Every sensor's SNRs and the best sensor for each sound, with no intervals yet."""
    beats = Beats.of(assessment.segments)
    sensors = []
    for sensor in assessment.sensors:
        found = clarity(recording, sensor, beats, rules, ceiling_db)
        s1_db, s2_db = _median_db(found.s1_db), _median_db(found.s2_db)
        sensors.append(SensorTiming(name=sensor.name, s1_snr_db=s1_db, s2_snr_db=s2_db))
    names = [sensor.name for sensor in sensors]
    return Timing(
        s1=_best(names, [sensor.s1_snr_db for sensor in sensors], rules.s1_pass_db),
        s2=_best(names, [sensor.s2_snr_db for sensor in sensors], rules.s2_pass_db),
        sensors=tuple(sensors),
    )


def clarity(
    recording: Recording, sensor: Sensor, beats: Beats, rules: TimingRules, ceiling_db: float
) -> Clarity:
    """SNR is 20·log10(peak-to-peak / 4σ), with σ from a quiet part of the same cycle."""
    column = [channel.name for channel in recording.channels].index(sensor.name)
    raw = track(recording.samples[:, column], recording.rate_hz)
    sound = signal.sosfiltfilt(_chebyshev(rules.low_hz, rules.high_hz), raw)
    starts_s, lengths_s = beats.edges_s[:, :1], np.ptp(beats.edges_s, axis=1, keepdims=True)
    quiet_s = starts_s + lengths_s * (rules.noise_from, rules.noise_to)
    power, mean = (_reduce(np.add, wave, quiet_s) / _counts(quiet_s) for wave in (sound**2, sound))
    noise = 4 * np.sqrt((power - mean**2).clip(0))

    def snr_db(sections_s: Times) -> Wave:
        swing = _reduce(np.maximum, sound, sections_s) - _reduce(np.minimum, sound, sections_s)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio_db = (20 * np.log10(swing / noise)).clip(-ceiling_db, ceiling_db)
        return np.where(_undamaged(sensor, beats), ratio_db, np.nan)

    return Clarity(raw, sound, snr_db(beats.s1_s), snr_db(beats.s2_s))


@cache
def _chebyshev(low_hz: float, high_hz: float) -> Wave:
    """Of type II, which is flat across the band."""
    edges_hz = (low_hz, high_hz), (low_hz / _SKIRT, high_hz * _SKIRT)
    levels_db = _LOSS_DB, _ATTENUATION_DB
    return np.asarray(
        signal.iirdesign(*edges_hz, *levels_db, ftype="cheby2", output="sos", fs=RATE_HZ)
    )


def _undamaged(sensor: Sensor, beats: Beats) -> NDArray[np.bool_]:
    """A faulty sensor counts only in the window that the gate found sound, if there is one."""
    if sensor.faults and sensor.eligible and sensor.window_s:
        return beats.inside(sensor.window_s)
    return np.full(len(beats), not sensor.faults)


def _bounds(sections_s: Times) -> Indices:
    return np.rint(sections_s * RATE_HZ).astype(np.intp)


def _counts(sections_s: Times) -> Indices:
    return np.asarray(np.ptp(_bounds(sections_s), axis=1).clip(1))


def _reduce(how: np.ufunc, wave: Wave, sections_s: Times) -> Wave:
    return np.asarray(how.reduceat(wave, _bounds(sections_s).ravel().clip(max=len(wave) - 1))[::2])


def _median_db(by_beat_db: Wave) -> float | None:
    known = by_beat_db[np.isfinite(by_beat_db)]
    return round(float(np.median(known)), 2) if len(known) else None


def _best(names: Sequence[str], snrs_db: Sequence[float | None], pass_db: float) -> SoundTiming:
    """Ties go to the lower channel."""
    measured = {name: db for name, db in zip(names, snrs_db, strict=True) if db is not None}
    best = max(measured, key=measured.__getitem__, default=None)
    return SoundTiming(
        best_sensor=best,
        snr_db=None if best is None else measured[best],
        sensor_share=round(sum(db > pass_db for db in measured.values()) / len(names), 3),
    )
