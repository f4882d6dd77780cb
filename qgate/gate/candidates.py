"""Candidates for selection: each sensor in each window, measured and held to the criteria."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qgate.gate.assessment import Validity
from qgate.gate.criteria import Criterion, WindowFigures, all_met, window_criteria
from qgate.gate.model import Thresholds
from qgate.gate.policy import Policy
from qgate.gate.segmentation.inference import FrameProbabilities
from qgate.gate.segmentation.sections import Segmentation, Window
from qgate.gate.segmentation.validity import validity_parts, validity_scores
from qgate.gate.signal.conditioning import Conditioned
from qgate.gate.signal.snr import measure_snr


@dataclass(frozen=True)
class Candidate:
    sensor: int
    """Its place among the heart-sound channels."""
    window: Window
    figures: WindowFigures
    criteria: Sequence[Criterion]
    quality: float = 0

    @property
    def passes(self) -> bool:
        return all_met(self.criteria)

    @property
    def eligible(self) -> bool:
        return all_met(each for each in self.criteria if each.of_eligibility)

    @property
    def refuted(self) -> bool:
        """Known not to be a measure of heart sound, and not merely left unvalidated."""
        return any(each.met is False for each in self.criteria if each.of_eligibility)

    @property
    def rank(self) -> tuple[bool, float, float, int, int]:
        """The highest eligible SNR wins. Ties go to the lower channel, then the earlier window.

        Of those that are not eligible, the one most like a heart best explains what went wrong.
        """
        eligible, validity = self.eligible, self.figures.validity
        likeness = 1 if eligible else validity.score if validity else 0
        return eligible, likeness, self.figures.snr_db or 0, -self.sensor, -self.window.start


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
        candidates = []
        for n, window in np.argwhere(defined).tolist():
            values = {name: part.item(n, window) for name, part in parts.items()}
            validity = Validity(score=scores.item(n, window), **values)
            candidates.append(self._one(rows[n], window, validity, qualities.item(n, window)))
        return candidates

    def unvalidated(self, rows: Sequence[int]) -> Iterator[Candidate]:
        """The best window of each of these sensors, with no claim that it holds a heart."""
        for row in rows:
            if np.isfinite(self.snr.policy_db[row]).any():
                yield self._one(row, int(np.nanargmax(self.snr.policy_db[row])), None, 0)

    def _one(self, row: int, number: int, validity: Validity | None, quality: float) -> Candidate:
        sensor, window, policy = self._signal.live[row], self._windows[number], self._policy
        figures = WindowFigures(
            faults=self._signal.damage[sensor].within(*window.seconds, policy.faults),
            cycles=window.cycles,
            snr_db=self.snr.policy_db.item(row, number),
            validity=validity,
            in_short_take=self._signal.duration_s < policy.window.length_s,
        )
        criteria = window_criteria(figures, policy, self._thresholds)
        return Candidate(sensor, window, figures, criteria, quality)
