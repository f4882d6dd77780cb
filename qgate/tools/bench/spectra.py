"""Levels: each sensor's noise floor and its response, against those of the other sensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from device_io.errors import InputError
from qgate.tools.bench.result import BAND_HZ, Noise, Response

Values = NDArray[np.float64]


def decibels(power: ArrayLike) -> Values:
    return np.asarray(10 * np.log10(np.maximum(power, np.finfo(float).tiny)))


def peers(by_sensor: Values) -> Values:
    """For each row, the median of the other rows. With two sensors, each is the other's."""
    others = (np.delete(by_sensor, row, axis=0) for row in range(len(by_sensor)))
    return np.array([np.median(rows, axis=0) for rows in others])


def rounded(values: Values) -> tuple[float, ...]:
    return tuple(values.round(1).tolist())


_RESOLUTION_HZ = 20
_MIDDLE_S = 10
"""Taken from the middle, since a take's ends hold the handling of the device."""
_KEPT_TO_HZ = 1000


@dataclass(frozen=True)
class Spectra:
    hz: Values
    density: Values
    """(sensors, bins)."""

    @classmethod
    def of(cls, waves: Sequence[Values], rate_hz: float) -> Self:
        """By Welch's method: Hann windows that overlap by half."""
        length = round(rate_hz / _RESOLUTION_HZ)
        spare = max(len(waves[0]) - round(_MIDDLE_S * rate_hz), 0) // 2
        middles = np.array([wave[spare : len(wave) - spare] for wave in waves])
        hz, density = signal.welch(middles, rate_hz, "hann", length, length // 2)
        # The bins at zero and at half the rate hold half as much as the others.
        whole = slice(1, (length + 1) // 2)
        return cls(hz[whole], density[:, whole])

    @property
    def kept_hz(self) -> Values:
        return self.hz[self._bins((0, _KEPT_TO_HZ))]

    def within(self, band_hz: tuple[float, float]) -> Values:
        return self.density[:, self._bins(band_hz)]

    def mean_db(self, band_hz: tuple[float, float]) -> Values:
        return decibels(self.within(band_hz).mean(axis=1))

    def over(self, reference_db: Values) -> list[tuple[float, ...]]:
        return list(map(rounded, decibels(self.within((0, _KEPT_TO_HZ))) - reference_db[:, None]))

    def _bins(self, band_hz: tuple[float, float]) -> NDArray[np.bool_]:
        nominal_hz = np.rint(self.hz / _RESOLUTION_HZ) * _RESOLUTION_HZ
        return np.asarray((nominal_hz >= band_hz[0]) & (nominal_hz <= band_hz[1]))


def noise_floors(quiet: Spectra, reference_hz: tuple[float, float]) -> list[Noise]:
    if not quiet.within(reference_hz).size:
        raise InputError(
            "bad_bench",
            f"the quiet take holds nothing from {reference_hz[0]:g} Hz up, where the noise is "
            "referred to; record at a higher rate, or lower bench.reference_hz in the profile",
        )
    reference_db, floor_db = quiet.mean_db(reference_hz), quiet.mean_db(BAND_HZ)
    return [
        Noise(reference_db=reference, floor_db=floor, over_peers_db=over, spectrum_db=spectrum)
        for reference, floor, over, spectrum in zip(
            rounded(reference_db),
            rounded(floor_db - reference_db),
            _over_peers(floor_db),
            quiet.over(reference_db),
            strict=True,
        )
    ]


def responses(driven: Spectra, quiet: Spectra, reference_hz: tuple[float, float]) -> list[Response]:
    margins_db = decibels(driven.within(BAND_HZ)) - decibels(quiet.within(BAND_HZ))
    return [
        Response(margin_db=margin, over_peers_db=over, spectrum_db=spectrum)
        for margin, over, spectrum in zip(
            rounded(margins_db.mean(axis=1)),
            _over_peers(driven.mean_db(BAND_HZ)),
            driven.over(quiet.mean_db(reference_hz)),
            strict=True,
        )
    ]


def _over_peers(levels_db: Values) -> Sequence[float | None]:
    return rounded(levels_db - peers(levels_db)) if len(levels_db) > 1 else [None]
