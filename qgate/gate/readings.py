"""Steps 4 and 5 together: each sensor in each window, with its SNR and its claim to be a heart."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qgate.gate.assessment import Fault, Validity
from qgate.gate.conditioning import Conditioned
from qgate.gate.listening import Heard
from qgate.gate.model import Thresholds
from qgate.gate.policy import Policy
from qgate.gate.segmentation import Segmentation
from qgate.gate.snr import measure_snr
from qgate.gate.validity import judge_parts, validity_parts
from qgate.gate.windows import Window


@dataclass(frozen=True)
class Reading:
    """One sensor in one window. Figures are rounded first, so the signed ones are what decided."""

    sensor: int
    window: Window
    snr_db: float
    faults: tuple[Fault, ...]
    validity: Validity | None = None
    """None for a sensor that the network did not need to listen to."""
    valid: bool = False
    quality: float = 0

    @property
    def eligible(self) -> bool:
        return self.valid and not self.faults

    @property
    def refuted(self) -> bool:
        """Known not to be a measure of heart sound, and not merely unheard."""
        return bool(self.faults) or (self.validity is not None and not self.valid)

    def passes(self, policy: Policy) -> bool:
        enough = self.window.cycles >= policy.window.min_cycles
        return self.eligible and enough and self.snr_db >= policy.snr.pass_db


class Reader:
    """Takes readings against one segmentation. Every sensor's SNR is measured at once."""

    def __init__(
        self,
        signal: Conditioned,
        segmentation: Segmentation,
        windows: Sequence[Window],
        policy: Policy,
    ) -> None:
        self._signal, self._segmentation, self._policy = signal, segmentation, policy
        self._windows = windows
        self.snr = measure_snr(signal, segmentation, windows, policy.snr)

    def heard(self, rows: Sequence[int], heard: Heard, thresholds: Thresholds) -> Iterator[Reading]:
        """A reading for every window of these sensors whose SNR is defined."""
        defined = np.isfinite(self.snr.policy_db + self.snr.weaker_sound_db)[rows]
        if not defined.any():
            return
        parts = validity_parts(self._signal, rows, heard, self._segmentation, self._windows)
        parts["weaker_sound_db"] = self.snr.weaker_sound_db[rows]
        parts["snr_db"] = self.snr.valves_db[rows]
        scores, qualities, valid = judge_parts(parts, thresholds)
        for n, window in np.argwhere(defined).tolist():
            figures = {name: part.item(n, window) for name, part in parts.items()}
            yield Reading(
                *self._measured(rows[n], window),
                validity=Validity(score=scores.item(n, window), **figures),
                valid=valid.item(n, window),
                quality=qualities.item(n, window),
            )

    def unheard(self, rows: Sequence[int]) -> Iterator[Reading]:
        """The best window of each of these sensors, with no claim that it holds a heart."""
        for row in rows:
            if np.isfinite(self.snr.policy_db[row]).any():
                yield Reading(*self._measured(row, int(np.nanargmax(self.snr.policy_db[row]))))

    def _measured(self, row: int, number: int) -> tuple[int, Window, float, tuple[Fault, ...]]:
        sensor, window = self._signal.live[row], self._windows[number]
        faults = self._signal.damage[sensor].within(*window.seconds, self._policy.faults)
        return sensor, window, self.snr.policy_db.item(row, number), faults


def best_pass_db(readings: Iterable[Reading], policy: Policy) -> float | None:
    return max((reading.snr_db for reading in readings if reading.passes(policy)), default=None)
