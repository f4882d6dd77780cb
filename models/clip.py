"""A stretch of sound with a label on every sample, and ways to move its beats in time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import Self

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from device_io.simulator.heart import Segment
from models.corpus import RATE_HZ
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, STATES, SYSTOLE

UNKNOWN, NO_HEART = -1, 4
_FADE = 24
"""Samples over which one piece gives way to the next."""
_SHORTEST_PAUSE, _SHORTEST_S1 = 90, 130

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Clip:
    audio: NDArray[np.float32]
    states: NDArray[np.int8]
    murmur: NDArray[np.int8]
    """1, 0 or UNKNOWN."""

    @classmethod
    def labelled(cls, audio: NDArray[np.floating], segments: Iterable[Segment]) -> Self:
        states = np.full(len(audio), UNKNOWN, dtype=np.int8)
        for start_s, end_s, state in segments:
            states[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)] = STATES.index(state)
        return cls(audio.astype(np.float32), states, np.zeros_like(states))

    @classmethod
    def heartless(cls, audio: NDArray[np.floating]) -> Self:
        states = np.full(len(audio), NO_HEART, dtype=np.int8)
        return cls(audio.astype(np.float32), states, np.zeros_like(states))

    def __getitem__(self, at: slice | Indices) -> "Clip":
        return Clip(self.audio[at], self.states[at], self.murmur[at])

    def runs(self) -> list[tuple[int, int, int]]:
        """Start, end and state of each stretch with one label."""
        edges = [0, *(np.flatnonzero(np.diff(self.states)) + 1).tolist(), len(self.states)]
        return list(zip(edges, edges[1:], self.states[edges[:-1]].tolist(), strict=False))

    def segments(self) -> tuple[Segment, ...]:
        return tuple(
            (start / RATE_HZ, end / RATE_HZ, STATES[state])
            for start, end, state in self.runs()
            if S1 <= state <= DIASTOLE
        )

    def beats(self) -> list[list[int]]:
        """The five edges of each whole, labelled beat."""
        return self._beats

    @cached_property
    def _beats(self) -> list[list[int]]:
        runs = self.runs()[1:-1]
        return [
            [start for start, _, _ in runs[n : n + 4]] + [runs[n + 3][1]]
            for n in range(len(runs) - 3)
            if [state for _, _, state in runs[n : n + 4]] == [S1, SYSTOLE, S2, DIASTOLE]
            and runs[n + 3][1] - runs[n + 3][0] > _FADE
        ]


def centred(audio: NDArray[np.float32]) -> NDArray[np.float32]:
    """Without drift, which would make a click of every splice."""
    high_pass = signal.butter(2, 12, "high", fs=RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(high_pass, audio), dtype=np.float32)


def retime(
    clip: Clip,
    frames: int,
    period_s: Callable[[], float],
    beats: list[list[int]],
    s1_to_s2_s: Callable[[float], float] | None = None,
) -> Clip:
    """Play some of a clip's beats, over and over, at new intervals.

    Diastole takes up the change. Systole is also cut, to what `s1_to_s2_s` gives for the beat's
    period, where that is shorter.
    """

    def pieces() -> Iterator[Indices]:
        for s1, systole, s2, diastole, end in cycle(beats):
            beat_s = period_s()
            wanted = round(s1_to_s2_s(beat_s) * RATE_HZ) if s1_to_s2_s else s2 - s1
            stop, resume = _cut_from_systole(s1, systole, s2, wanted)
            room = round(beat_s * RATE_HZ) - (stop - s1) - (diastole - resume)
            room = max(room, _SHORTEST_PAUSE)
            # The edges of diastole hold the tail of S2 and the lead into S1: keep them.
            edge = min((end - diastole) // 4, RATE_HZ // 20, (room - _FADE) // 2)
            pause = _to_and_fro(diastole + edge, end - edge, room - 2 * edge)
            yield np.arange(s1 - edge, stop)
            yield np.concatenate([np.arange(resume, diastole + edge), pause])

    return _splice(clip, pieces(), frames)


def at_speed(clip: Clip, speed: float, start: float, frames: int, rate_hz: float) -> Clip:
    """One crop, played faster or slower, at another sample rate. A short clip goes round again."""
    at = start + np.arange(frames) * speed * RATE_HZ / rate_hz
    span = np.arange(int(start), int(at[-1]) + 64) % len(clip.audio)
    audio = soxr.resample(clip.audio[span], RATE_HZ * speed, rate_hz)
    nearest = at.astype(np.intp) % len(clip.audio)
    return Clip(audio[:frames], clip.states[nearest], clip.murmur[nearest])


def scatter(clip: Clip, frames: int, rng: Generator) -> Clip:
    """Real valve sounds at random times, which no heart made.

    They are far less even than fibrillation, and never steady: one steady sound a beat is a heart
    whose other sound is soft.
    """
    gap_s, evenness = rng.uniform(0.15, 0.6), rng.uniform(0.7, 1.6)
    second_share = rng.choice([0, 0.5, 0.5, 1])

    def pieces() -> Iterator[Indices]:
        for s1, systole, s2, diastole, end in cycle(clip.beats()):
            start, stop = (s2, diastole) if rng.random() < second_share else (s1, systole)
            edge, pause = (end - diastole) // 4, rng.gamma(evenness, gap_s / evenness) * RATE_HZ
            yield np.arange(start - _FADE, stop + _FADE)
            yield _to_and_fro(diastole + edge, end - edge, round(pause))

    return Clip.heartless(_splice(clip, pieces(), frames).audio)


def noise_floor(clip: Clip, frames: int, rng: Generator) -> NDArray[np.float32]:
    """What a real device hears between beats: the middles of diastoles, in random order."""
    beats = clip.beats()

    def pieces() -> Iterator[Indices]:
        while True:
            *_, diastole, end = beats[rng.integers(len(beats))]
            edge = (end - diastole) // 4
            yield _to_and_fro(diastole + edge, end - edge, int(rng.integers(200, 900)))

    return _splice(clip, pieces(), frames).audio


def _cut_from_systole(s1: int, systole: int, s2: int, wanted: int) -> tuple[int, int]:
    """The stretch to leave out of a beat: the middle of systole or, if that is short, S1's tail."""
    excess, pause = max(s2 - s1 - wanted, 0), s2 - systole
    fits = pause - excess >= _SHORTEST_PAUSE
    resume = s2 - ((pause - excess) // 2 if fits else min(pause, _SHORTEST_PAUSE))
    return min(max(resume - excess, s1 + _SHORTEST_S1), resume), resume


def _to_and_fro(start: int, stop: int, length: int) -> Indices:
    """Fill any length from a short stretch by reading it forwards and backwards, with no jump."""
    span = stop - start
    return start + span - np.abs(np.arange(max(length, _FADE)) % (2 * span) - span)


def _splice(clip: Clip, pieces: Iterator[Indices], frames: int) -> Clip:
    """Join pieces until there are enough, fading from how each would have gone on."""
    taken: list[Indices] = []
    length = 0
    while length < frames + _FADE:
        taken.append(next(pieces))
        length += len(taken[-1])
    last = len(clip.audio) - 1
    joined = clip[np.concatenate(taken).clip(0, last)]
    rise = np.sin(np.linspace(0, np.pi / 2, _FADE)) ** 2
    at = 0
    for piece in taken[:-1]:
        at += len(piece)
        going_on = clip.audio[(piece[-1] + 1 + np.arange(_FADE)).clip(0, last)]
        joined.audio[at : at + _FADE] = rise * joined.audio[at : at + _FADE] + (1 - rise) * going_on
    return joined[:frames]
