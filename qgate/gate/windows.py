"""The stretches of a recording in which sensors are measured."""

from dataclasses import dataclass

from qgate.gate.policy import WindowRules
from qgate.gate.segmentation import Segmentation


@dataclass(frozen=True)
class Window:
    start: int
    end: int
    """In frames."""
    cycles: int
    seconds: tuple[float, float]
    heart_rate_bpm: float | None


def lay_windows(segmentation: Segmentation, rules: WindowRules) -> list[Window]:
    """Every window with enough cycles or, if there is none, those that come nearest."""
    second = round(1 / segmentation.frame_s)
    frames = int(segmentation.edges[-1])
    windows = []
    for start in range(0, max(frames - rules.length_s * second, 0) + 1, rules.step_s * second):
        # The window grows for a slow heart, so that nobody fails for a slow pulse.
        for length_s in range(rules.length_s, rules.longest_s + 1):
            end = min(start + length_s * second, frames)
            cycles = segmentation.cycles(start, end)
            if cycles >= rules.min_cycles:
                break
        seconds, rate_bpm = (start / second, end / second), segmentation.heart_rate_bpm(start, end)
        windows.append(Window(start, end, cycles, seconds, rate_bpm))
    enough = min(max(window.cycles for window in windows), rules.min_cycles)
    return [window for window in windows if window.cycles >= enough]
