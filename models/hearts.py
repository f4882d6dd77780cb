"""Hearts to train on: real and simulated ones, at any rate and in any state of health."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
from numpy.random import Generator

from device_io.simulator import heart as simulated
from device_io.simulator.noises import steady
from device_io.simulator.waves import Wave, impact, log_uniform, place, unit_rms
from models.clip import UNKNOWN, Clip, at_speed, centred, noise_floor
from models.corpus import RATE_HZ, Record
from models.draws import any_speed, choose
from models.sick_hearts import (
    FAST_BPM,
    any_conditions,
    any_rate_bpm,
    with_any_rhythm,
    with_conditions,
)
from qgate.gate.segmentation.sections import DIASTOLE, S1, S2, SYSTOLE

_MARGIN_S = 1.2
_PLAIN_SHARE, _RETIMED_SHARE = 0.25, 0.4
_SOURCE_WEIGHTS = {"circor": 42, "murmur": 14, "a": 20, "b": 13, "c": 4, "d": 4, "e": 12}
_MURMUR_SPANS = {
    "Holosystolic": (0, 1),
    "Early-systolic": (0, 0.5),
    "Mid-systolic": (0.25, 0.75),
    "Late-systolic": (0.5, 1),
}


class Hearts:
    """Draws crops of hearts at one sample rate."""

    def __init__(
        self, records: Sequence[Record], rate_hz: int, simulated_share: float = 0.16
    ) -> None:
        self._rate_hz, self._simulated_share = rate_hz, simulated_share
        self._clips: dict[str, list[Clip]] = defaultdict(list)
        for record in records:
            clip = _clip_of(record)
            if len(clip.beats()) >= 3:
                murmur = record.facts.get("murmur") == "present"
                self._clips["murmur" if murmur else record.source].append(clip)

    def recorded(self, rng: Generator) -> Clip:
        """A whole recording as it is, at the corpus's rate."""
        clips = self._clips[choose({name: _SOURCE_WEIGHTS[name] for name in self._clips}, rng)]
        return clips[rng.integers(len(clips))]

    def floor(self, clip: Clip, frames: int, rng: Generator) -> Wave:
        """What the device of a recorded heart hears between its beats."""
        step = RATE_HZ // self._rate_hz
        return noise_floor(clip, frames * step, rng)[::step].astype(np.float64)

    def draw(self, frames: int, rng: Generator, always: Collection[str] = ()) -> Clip:
        """One crop, with any conditions besides those it must `always` have.

        They are added to a longer crop, so that they reach both its ends.
        """
        plain, rate_bpm = rng.random() < _PLAIN_SHARE, any_rate_bpm(rng)
        retimed = not plain and rng.random() < _RETIMED_SHARE
        conditions = {*always, *(() if plain else any_conditions(rng))}
        if retimed and rate_bpm > FAST_BPM and rng.random() < 0.3:
            conditions.add("soft")  # The hardest pair, since it ticks like a clock.
        margin = round(_MARGIN_S * self._rate_hz) if conditions else 0
        length, floor = frames + 2 * margin, None
        if rng.random() < self._simulated_share:
            clip = _simulated_heart(length / self._rate_hz + 0.5, rng)
            clip = at_speed(clip, 1, 0, length, self._rate_hz)
        else:
            clip = source = self.recorded(rng)
            speed = any_speed(rng) if rng.random() < (0.3 if plain else 0.65) else 1
            start, is_labelled = _any_start(clip, self._span(length, speed), rng)
            if retimed or (conditions - {"breathing"} and not is_labelled):
                # Slowed sounds would leave a fast heart no room for its pauses.
                speed = max(speed, 0.9) if rate_bpm > FAST_BPM else speed
                start = int(rng.integers(RATE_HZ))
                clip = with_any_rhythm(
                    clip, start + self._span(length, speed), rate_bpm, speed, rng
                )
            clip = at_speed(clip, speed, start, length, self._rate_hz)
            floor = self.floor(source, length, rng) if conditions & {"soft", "silenced"} else None
        clip = with_conditions(clip, conditions, floor, self._rate_hz, rng) if conditions else clip
        return clip[margin : margin + frames]

    def _span(self, frames: int, speed: float) -> int:
        """How many of a recording's samples a crop uses."""
        return int(frames * speed * RATE_HZ / self._rate_hz) + 64


def _any_start(clip: Clip, span: int, rng: Generator) -> tuple[int, bool]:
    """Where a crop starts whose middle is labelled, and whether all of it is."""
    start = 50 * rng.choice(np.flatnonzero(clip.states[::50] != UNKNOWN)) - span // 2
    start = int(np.clip(start, 0, max(len(clip.audio) - span, 0)))
    return start, np.count_nonzero(clip.states[start : start + span] != UNKNOWN) == span


def _clip_of(record: Record) -> Clip:
    """Murmurs are labelled only where the data set says when in the beat they fall."""
    clip = Clip.labelled(centred(record.audio()), record.segments)
    facts = record.facts
    if facts.get("murmur") != "absent" and facts.get("class") != "normal":
        clip.murmur[np.isin(clip.states, (SYSTOLE, DIASTOLE))] = UNKNOWN
    if facts.get("murmur") == "present" and facts["systolic_murmur"] in _MURMUR_SPANS:
        first, last = _MURMUR_SPANS[facts["systolic_murmur"]]
        for start, end, state in clip.runs():
            if state == SYSTOLE:
                clip.murmur[
                    start + int(first * (end - start)) : start + int(last * (end - start))
                ] = 1
            elif state == DIASTOLE and facts["diastolic_murmur"] == "nan":
                clip.murmur[start:end] = 0
    clip.murmur[clip.states == UNKNOWN] = UNKNOWN
    return clip


def _simulated_heart(duration_s: float, rng: Generator) -> Clip:
    """Makers test with synthetic hearts, and only these reach both ends of the range of rates."""
    frames = round(duration_s * RATE_HZ)
    irregularity = rng.choice([0, 0.03, rng.uniform(0.1, 0.3)])
    prematurity = rng.uniform(0.15, 0.4) if rng.random() < 0.1 else 0
    heart = simulated.Heart(log_uniform(rng, 30, 200), irregularity, prematurity=prematurity)
    beats = simulated.SimulatedBeats.draw(heart, duration_s, rng)
    if rng.random() < 0.55:
        audio = unit_rms(simulated.valve_sounds(beats, frames, RATE_HZ, rng))
    else:
        # A mechanical valve clicks. But clicks as even as a fast heart's are a clock's.
        pitches_hz = (30, 300 if heart.rate_bpm < 110 else 90)
        audio = np.zeros(frames)
        for state in (S1, S2):
            sound = impact(RATE_HZ, rng, pitches_hz) * rng.uniform(0.5, 1)
            middle = np.average(np.arange(len(sound)), weights=sound**2)
            for centre_s in beats.edges_s[:, state : state + 2].mean(axis=1):
                place(audio, sound, centre_s * RATE_HZ - middle)
        audio = unit_rms(audio)
    audio += log_uniform(rng, 0.003, 0.7) * steady(frames, RATE_HZ, rng)
    return Clip.labelled(audio, beats.segments(duration_s))
