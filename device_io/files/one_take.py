"""Which signals can be sensors of one take. Where there may be several takes, none is guessed."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from device_io.errors import InputError
from device_io.files.contents import SampleRate, Signal, shared_depth
from device_io.files.names import words
from device_io.files.roles import FEWEST_VALUES, NAME_LENGTH, role_of
from device_io.limits import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
)
from device_io.text import printable

SHORTEST_SOUND = 3 * MIN_RATE_HZ
"""Fewer values than this are too few to judge at any rate."""
NAMES_SHOWN = 8
_SAME_LENGTH = 0.02
"""Named variables of one take may differ in length by this share, lost as the recorder stops."""
_TAKE = (
    r"\b(?:take|trial|rec|record|recording|run|session|attempt|visit|patient|subject) (?:\d+|\w)\b"
)
_BEATS_TOGETHER, _PULSATILE = 0.3, 0.4
_SENSOR_GROUP = r"pcg|\b(sensor|mic\w*|ch|chan\w*|dev\w*|module|steth\w*)\b"


@dataclass(frozen=True)
class OneTake:
    signals: Sequence[Signal]
    """All that were found."""
    labels: Mapping[Signal, str]
    keep: Callable[[Sequence[Signal], Callable[[Signal], bool], str], list[Signal]]
    """Filters signals, and notes the reason for each that it leaves out."""

    def of(self, signals: list[Signal], rates: dict[Signal, SampleRate | None]) -> list[Signal]:
        """Leave out what cannot be part of the take, and refuse if there may be several takes."""

        def may_be_sound(signal: Signal) -> bool:
            rate = rates[signal]
            return len(signal.values) > 0 and (rate is None or rate.hz >= MIN_RATE_HZ)

        if any(signal.kind is None and may_be_sound(signal) for signal in signals):
            reason = f"it is empty, or sampled at under {MIN_RATE_HZ} Hz"
            signals = self.keep(signals, lambda s: bool(s.kind) or may_be_sound(s), reason)
        self._refuse_several_groups(signals)
        sounds = [signal for signal in signals if role_of(signal) == "pcg"]
        if len({tuple(re.findall(_TAKE, words(" ".join(s.path)))) for s in sounds} - {()}) > 1:
            self._refuse_variables(sounds, "are named as separate takes")
        hearts = [signal for signal in signals if role_of(signal) == "pcg" and signal.is_variable]
        if not hearts:
            return signals

        hearts = self._without_spectra(hearts)
        frames = len(hearts[0].values)
        slack = _SAME_LENGTH * frames if hearts[0].kind else 0
        if any(abs(len(heart.values) - frames) > slack for heart in hearts):
            self._refuse_variables(hearts, "differ in length, so they are not sensors of one take")
        if _beat_apart(hearts, rates[hearts[0]]):
            self._refuse_variables(hearts, "do not beat together, so they may be separate takes")

        references = [signal for signal in signals if role_of(signal) != "pcg"]
        kept = {*hearts, *self._fitting(references, hearts, rates)}
        return [s for s in signals if s in kept or (not s.is_variable and role_of(s) == "pcg")]

    def _fitting(
        self, references: list[Signal], hearts: list[Signal], rates: dict[Signal, SampleRate | None]
    ) -> list[Signal]:
        """The ECGs and the like that have either the sound's length or a rate of their own."""
        frames = len(hearts[0].values)

        def fits(reference: Signal) -> bool:
            has_own_rate = rates[reference] not in (None, rates[hearts[0]])
            return has_own_rate or abs(len(reference.values) - frames) <= _SAME_LENGTH * frames

        for reference in references:
            if not fits(reference) and 2 * len(reference.values) > frames:
                label, sound = self.labels[reference], [self.labels[heart] for heart in hearts]
                raise InputError(
                    "ambiguous",
                    f"{label!r} has {len(reference.values)} values and the sound has {frames}, so "
                    f"it has another rate or another length; store its rate as {reference.kind}_fs"
                    f", or pass {_option(*sound)} to leave it out, or {_option(*sound, label)} if "
                    "the rate is the same",
                )
        return self.keep(references, fits, "it is much shorter, and has no rate of its own")

    def _without_spectra(self, hearts: list[Signal]) -> list[Signal]:
        """Leave out variables that the file shows to be derived from another."""
        if not all(_is_mirrored(heart.values) for heart in hearts):
            hearts = self.keep(hearts, lambda s: not _is_mirrored(s.values), "it is a spectrum")
        if len(hearts) == 1:
            return hearts
        axes = {len(s.values) for s in self.signals if s.kind == "frequency"}
        along = [heart for heart in hearts if len(heart.values) in axes]
        if len(along) == len(hearts) or any(_swings(heart.values) for heart in along):
            self._refuse_variables(hearts, "may each be the sound, or a spectrum")
        hearts = self.keep(hearts, lambda s: len(s.values) not in axes, "it is a spectrum")
        longest = max(hearts, key=lambda heart: len(heart.values)).values
        swings = _swings(longest)

        def is_derived(values: np.ndarray) -> bool:
            is_level = values.min() >= 0 and (swings or len(values) == len(longest) // 2 + 1)
            is_excerpt = len(values) < min(SHORTEST_SOUND, len(longest) / 2)
            return len(values) < len(longest) and bool(is_level or is_excerpt)

        reason = "it is shorter than the sound, and looks like a spectrum, an envelope or a beat"
        return self.keep(hearts, lambda heart: not is_derived(heart.values), reason)

    def _refuse_variables(self, hearts: Sequence[Signal], why: str) -> None:
        sizes = {(s.path or (self.labels[s],))[-1]: len(s.values) for s in hearts}
        sizes = sizes if len(sizes) > 1 else {self.labels[s]: len(s.values) for s in hearts}
        raise InputError("ambiguous", f"the signals {why}; pick the sound with {_choices(sizes)}")

    def _refuse_several_groups(self, signals: Sequence[Signal]) -> None:
        """Refuse groups that repeat a channel, or differ in length, as separate takes do."""
        hearts = [signal for signal in signals if role_of(signal) == "pcg" and signal.group]
        frames = {heart.group: len(heart.values) for heart in hearts}
        if len(frames) < 2 or self.signals[-1].file:
            return
        places = {(heart.group, heart.name) for heart in hearts if heart.name}
        repeats = len(places) > len({name for _, name in places})
        depth = shared_depth(frames)
        sizes = {group[min(depth, len(group) - 1)]: size for group, size in frames.items()}
        if len(set(frames.values())) > 1:
            are_takes = repeats or not hearts[0].is_variable
        else:
            are_takes = repeats and not all(re.search(_SENSOR_GROUP, words(g)) for g in sizes)
        if are_takes:
            raise InputError(
                "ambiguous",
                f"the file holds {len(sizes)} blocks or groups that look like separate takes; "
                f"pick one with {_choices(sizes)}; if they are sensors of one take, list the "
                "numbers that `qgate inspect` shows",
            )


def _beat_apart(hearts: Sequence[Signal], rate: SampleRate | None) -> bool:
    """Whether separate arrays each pulse, and yet no two grow louder at the same moments.

    Sensors on one chest hear the same beats. Arrays that are named as sensors are believed.
    """
    unsure = [s for s in hearts if s.is_apart and not re.search(_SENSOR_GROUP, words(s.name or ""))]
    step = round(0.05 * np.clip(np.nan_to_num(rate.hz), MIN_RATE_HZ, MAX_RATE_HZ)) if rate else 100
    blocks = min(len(heart.values) for heart in hearts) // step
    if len(unsure) < 2 or blocks < 50:
        return False
    levels = (np.nan_to_num(s.values[: blocks * step]).reshape(-1, step).std(1) for s in unsure)
    pulsing = [level for level in levels if level.std() > _PULSATILE * level.mean()]
    return len(pulsing) > 1 and bool(np.triu(np.corrcoef(pulsing), 1).max() < _BEATS_TOGETHER)


def _is_mirrored(values: np.ndarray) -> bool:
    """Whether the second half repeats the first backwards, as in the magnitudes of an FFT."""
    start, end = (part[:FEWEST_VALUES].astype(np.float64) for part in (values[1:], values[:0:-1]))
    return len(start) > 2 and start.min() < start.max() and np.allclose(start, end, 1e-4, 0)


def _swings(values: np.ndarray) -> bool:
    """Whether values swing about zero, as a sound may and a spectrum does not."""
    return bool(values.min() < 0 and abs(values.mean()) < values.std())


def _choices(sizes: dict[str, int]) -> str:
    listed = [*sizes.items()][:NAMES_SHOWN]
    return " or ".join(f"{_option(name)} ({size} samples)" for name, size in listed)


def _option(*names: str) -> str:
    """The option that picks some signals, quoted so that any shell takes it."""
    value = ",".join(printable(name[:NAME_LENGTH]) for name in names)
    return f"--channels {value}" if re.fullmatch(r"[\w,./-]+", value) else f'--channels "{value}"'
