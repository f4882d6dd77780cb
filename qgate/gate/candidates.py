"""Candidates for selection: each sensor in each window, measured and held to the criteria."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgate.gate.assessment import Background, Validity
from qgate.gate.criteria import Criterion, WindowFigures, all_met, window_criteria
from qgate.gate.model import Thresholds
from qgate.gate.policy import Policy
from qgate.gate.segmentation.inference import FrameProbabilities
from qgate.gate.segmentation.sections import Segmentation, Window
from qgate.gate.segmentation.validity import validity_parts, validity_scores
from qgate.gate.signal.background import measure_background
from qgate.gate.signal.conditioning import Conditioned
from qgate.gate.signal.snr import measure_snr


@dataclass(frozen=True)
class Candidate:
    sensor: int
    """Its place among the heart-sound channels."""
    window: Window
    figures: WindowFigures
    criteria: Sequence[Criterion]

    @property
    def passes(self) -> bool:
        return all_met(self.criteria)

    @property
    def eligible(self) -> bool:
        return all_met(each for each in self.criteria if each.of_eligibility)

    @property
    def refuted(self) -> bool:
        """Whether it missed a criterion of eligibility. One that was never validated has not."""
        return any(each.met is False for each in self.criteria if each.of_eligibility)

    @property
    def rank(self) -> tuple[bool, float, float, int, int]:
        """Sort by eligibility, then clarity, then SNR, the lower channel and the earlier window.

        Those that are not eligible sort by likeness to a heart, so that the reasons for a fail
        come from the nearest miss.
        """
        eligible, validity = self.eligible, self.figures.validity
        if eligible:  # Windows are laid with enough cycles wherever there are any.
            merit = float(all_met(c for c in self.criteria if "too_few_cycles" not in c.reasons))
        else:
            merit = validity.score if validity else 0
        return eligible, merit, self.figures.snr_db or 0, -self.sensor, -self.window.start


class CandidateMeter:
    """Makes the candidates of one segmentation. It measures every sensor's SNR at once.

    A row is a sensor's place in the arrays of the conditioned signal.
    """

    def __init__(
        self,
        signal: Conditioned,
        segmentation: Segmentation,
        windows: Sequence[Window],
        policy: Policy,
        thresholds: Thresholds,
    ) -> None:
        self._signal, self._segmentation, self._windows = signal, segmentation, windows
        self._policy, self._thresholds = policy, thresholds
        self.snr = measure_snr(signal, segmentation, windows, policy.snr)

    def validated(self, rows: Sequence[int], probabilities: FrameProbabilities) -> list[Candidate]:
        """A candidate for every window of these sensors in which the SNR is defined."""
        defined = np.isfinite(self.snr.policy_db + self.snr.weaker_sound_db)[rows]
        if not defined.any():
            return []
        parts = validity_parts(self._signal, rows, probabilities, self._segmentation, self._windows)
        parts["weaker_sound_db"] = self.snr.weaker_sound_db[rows]
        parts["snr_db"] = self.snr.valves_db[rows]
        scores, qualities = validity_scores(parts, self._thresholds)
        levels, candidates = None, []
        if rules := self._policy.background:
            levels = measure_background(
                self._signal, rows, self._segmentation, self._windows, rules
            )
        for n, window in np.argwhere(defined).tolist():
            validity = Validity(score=scores.item(n, window), **_at(parts, n, window))
            background = Background(**_at(levels, n, window)) if levels else None
            quality = qualities.item(n, window)
            candidates.append(self._one(rows[n], window, validity, background, quality))
        return candidates

    def unvalidated(self, rows: Sequence[int]) -> Iterator[Candidate]:
        """Give each of these sensors its window of highest SNR, without checking for a heart."""
        for row in rows:
            if np.isfinite(self.snr.policy_db[row]).any():
                yield self._one(row, int(np.nanargmax(self.snr.policy_db[row])))

    def _one(
        self,
        row: int,
        number: int,
        validity: Validity | None = None,
        background: Background | None = None,
        quality: float | None = None,
    ) -> Candidate:
        sensor, window, policy = self._signal.live[row], self._windows[number], self._policy
        figures = WindowFigures(
            faults=self._signal.damage[sensor].within(*window.seconds, policy.faults),
            cycles=window.cycles,
            snr_db=self.snr.policy_db.item(row, number),
            validity=validity,
            background=background,
            quality=quality,
            in_short_take=self._signal.duration_s < policy.window.length_s,
        )
        criteria = window_criteria(figures, policy, self._thresholds)
        return Candidate(sensor, window, figures, criteria)


def _at(figures: Mapping[Any, NDArray[np.float64]], row: int, window: int) -> dict[str, float]:
    return {name: values.item(row, window) for name, values in figures.items()}
