"""The public recordings that the studies draw on, and takes of several sensors made from them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from device_io.profiles import load_profile
from device_io.recording import Channel
from device_io.simulator.scene import heart_gain
from device_io.simulator.waves import Wave, unit_rms
from models import corpus
from models.corpus import Record
from qgate.qualification.challenges import Original
from qgate.qualification.sounds import TAKE, Sound, Sounds, at_sensor, recorded, sensor_noise
from validation.setting import Setting

Item = TypeVar("Item")

_KINDS = {
    "speech": ("speech",),
    "crying": ("cry", "baby_cry"),
    "machines": ("chainsaw", "helicopter"),
    "places": ("ambience", "rain", "sea_waves"),
    "household sounds": ("clock_tick", "fire_crackling", "dog_bark", "music", "loop"),
}
"""The sounds to lay over a heart, by their sources. A sneeze or a crow covers too little of it."""
_PROFILES = {6: "patch-6", 48: "array-48", 72: "vest-72"}


def grouped(items: Iterable[Item], key: Callable[[Item], str]) -> dict[str, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def device_of(record: Record) -> str:
    return {"circor": "CirCor", "eko": "Eko"}.get(record.source, f"CinC {record.source}")


def is_usable(record: Record) -> bool:
    """Not graded unusable, nor too poor for CirCor's expert to say whether it holds a murmur."""
    return record.usable and record.facts.get("murmur") != "unknown"


@cache
def all_hearts(setting: Setting) -> list[Record]:
    """The split's hearts. The test split is joined by the two devices that are only measured."""
    unseen = (corpus.left_out, corpus.eko) if setting.split == "test" else ()
    return [*setting.hearts(), *(record for read in unseen for record in read(setting.data))]


def people(setting: Setting) -> list[list[Record]]:
    """The usable recordings of each person."""
    usable = filter(is_usable, all_hearts(setting))
    return list(grouped(usable, lambda record: record.group).values())


def usable_hearts(setting: Setting, each_person: int, fewest_on_a_device: int = 0) -> list[Record]:
    """Some recordings of each person. A small device gives more, and then the same ones again."""
    chosen = []
    for persons in grouped(people(setting), lambda records: device_of(records[0])).values():
        wanted = -(-fewest_on_a_device // len(persons))
        for records in persons:
            count = max(min(each_person, len(records)), wanted)
            chosen += [records[n % len(records)] for n in range(count)]
    return chosen


@cache
def no_hearts(setting: Setting) -> list[Record]:
    return corpus.other_sounds(setting.data, setting.split)


@cache
def no_heart_sounds(setting: Setting) -> list[Sound]:
    """In the same order. Each is drawn once now, so that forked processes need not read it."""
    sounds = [recorded(record.path) for record in no_hearts(setting)]
    for sound in sounds:
        sound(1, np.random.default_rng(0))
    return sounds


def other_sounds(setting: Setting) -> Sounds:
    every = list(zip(no_hearts(setting), no_heart_sounds(setting), strict=True))
    return {
        kind: [sound for record, sound in every if record.source in sources]
        for kind, sources in _KINDS.items()
    }


def original(record: Record, frames: int | None = TAKE) -> Original:
    """The start of a recording, or all of it."""
    audio = record.audio()[:frames].astype(np.float64)
    return Original(
        name=record.path.stem,
        person=record.group,
        samples=(audio - audio.mean())[:, np.newaxis],
        segments=record.segments if frames is None else (),
        facts={"device": device_of(record)},
    )


@cache
def channels(count: int) -> tuple[Channel, ...]:
    """The heart-sound sensors of the built-in profile that has so many."""
    if count == 1:
        return (Channel(name="1"),)
    return tuple(each for each in load_profile(_PROFILES[count]).channels if each.role == "pcg")


def on_patch(take: Original, source_mm: Wave, noise_db: float, rng: Generator) -> Original:
    """A heart as the six-sensor patch would hear it, with an RMS of 1 at the nearest sensor."""
    gains = np.array([heart_gain(each.position_mm or (0, 0), source_mm) for each in channels(6)])
    heard = [gain / gains.max() * unit_rms(at_sensor(take.samples[:, 0], rng)) for gain in gains]
    noise = 10 ** (noise_db / 20) * sensor_noise(len(take.samples), len(gains), rng)
    return replace(take, samples=np.column_stack(heard) + noise, channels=channels(6))
