"""Steps 1 to 5: everything that is measured, before anything is decided."""

from collections.abc import Iterator
from dataclasses import dataclass

from device_io.recording import Recording
from qgate.gate.assessment import State
from qgate.gate.conditioning import Conditioned, condition
from qgate.gate.listening import Heard, listen
from qgate.gate.model import Model, Thresholds
from qgate.gate.policy import Policy
from qgate.gate.readings import Reader, Reading, best_pass_db
from qgate.gate.segmentation import S1, Segmentation, segment
from qgate.gate.shortlist import SHORTLIST, most_rhythmic
from qgate.gate.windows import Window, between_dropouts, lay_windows

_SHORTEST_S = 0.5
"""Under this there is not one beat to segment."""


@dataclass(frozen=True)
class Survey:
    signal: Conditioned
    segmentation: Segmentation | None = None
    readings: tuple[Reading, ...] = ()

    def segments(self) -> tuple[tuple[float, float, State], ...]:
        return self.segmentation.segments() if self.segmentation else ()

    def heart_rate_bpm(self, window: Window) -> float | None:
        return self.segmentation.heart_rate_bpm(window.sections[S1]) if self.segmentation else None


def survey(recording: Recording, policy: Policy, model: Model) -> Survey:
    """Condition, listen, segment, then measure and validate each sensor in each window."""
    signal = condition(recording, policy)
    if not signal.live or recording.duration_s < _SHORTEST_S:
        return Survey(signal)
    if len(signal.live) > SHORTLIST and (found := _from_a_shortlist(signal, policy, model)):
        return found

    heard, thresholds = listen(signal.audio, model), model.manifest.thresholds
    segmentation = segment(heard, model.manifest.decoding)
    reader = Reader(signal, segmentation, lay_windows(segmentation, policy.window), policy)
    readings = list(reader.heard(range(len(signal.live)), heard, thresholds))
    if best_pass_db(readings, policy) is None:
        readings += _passes_between_dropouts(signal, heard, segmentation, policy, thresholds)
    return Survey(signal, segmentation, tuple(readings))


def _from_a_shortlist(signal: Conditioned, policy: Policy, model: Model) -> Survey | None:
    """Listen to a few of many sensors, then to any other whose SNR could win.

    None unless that gives a pass, so that no take fails before every sensor has been heard.
    """
    rows = most_rhythmic(signal)
    heard, thresholds = listen(signal.audio[rows], model), model.manifest.thresholds
    segmentation = segment(heard, model.manifest.decoding)
    reader = Reader(signal, segmentation, lay_windows(segmentation, policy.window), policy)
    readings = list(reader.heard(rows, heard, thresholds))
    if (to_beat_db := best_pass_db(readings, policy)) is None:
        return None

    others = [row for row in range(len(signal.live)) if row not in rows]
    if rivals := [row for row in others if (reader.snr.policy_db[row] >= to_beat_db).any()]:
        readings += reader.heard(rivals, listen(signal.audio[rivals], model), thresholds)
    readings += reader.unheard([row for row in others if row not in rivals])
    return Survey(signal, segmentation, tuple(readings))


def _passes_between_dropouts(
    signal: Conditioned,
    heard: Heard,
    segmentation: Segmentation,
    policy: Policy,
    thresholds: Thresholds,
) -> Iterator[Reading]:
    """Six unbroken cycles pass as a short take, and are no worse for a dropout beside them."""
    for row, place in enumerate(signal.live):
        if windows := between_dropouts(segmentation, signal.damage[place], policy):
            reader = Reader(signal.only(row), segmentation, windows, policy)
            readings = reader.heard([0], heard.only([row]), thresholds)
            yield from (reading for reading in readings if reading.passes(policy))
