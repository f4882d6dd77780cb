"""Does a heart fail when speech, crying or a machine covers the band where murmurs lie?"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from models import corpus
from models.corpus import RATE_HZ, Record, Split
from models.takes import TAKE
from validation.figures import Section, share
from validation.setting import Setting, passed

_KINDS = {
    "speech": "speech",
    "baby_cry": "crying",
    "chainsaw": "machines",
    "helicopter": "machines",
    "loop": "music and loops",
    "music": "music and loops",
    "ambience": "ambience",
}
_BAND = signal.butter(4, (100, 600), "band", fs=RATE_HZ, output="sos")
_LEVELS_DB = (10, 20, -15)

Audio = NDArray[np.floating]


def study(setting: Setting) -> Iterator[Section]:
    hearts = [r for r in setting.hearts() if r.usable and r.facts.get("murmur") != "unknown"]
    trials = setting.each(_trial, hearts[::2])
    over_10, over_20, under_15 = np.transpose([passes for _, passes in trials])
    yield Section(
        title="Other sounds over a heart",
        method="Real speech, crying, machines, music and ambience, added to the first 15 s of real "
        "hearts. The level is the power of the one over the other in 100-600 Hz. A sound that "
        "pauses can leave a window clear, so not every pass is wrong.",
        figures=[
            share("Passed with another sound 10 dB over the heart", over_10).at_most(15),
            share("Passed with it 20 dB over", over_20).at_most(2),
            share("Passed with it 15 dB under", under_15).at_least(85),
            *(
                share(f"10 dB over: {kind}", [passes[0] for name, passes in trials if name == kind])
                for kind in sorted({name for name, _ in trials})
            ),
        ],
    )


def draw(setting: Setting, heart: Audio, rng: Generator) -> tuple[str, Audio]:
    """A kind of sound, and one of that kind that is as loud as the heart in 100-600 Hz."""
    sounds = _sounds(setting.data, setting.split)
    kind = str(rng.choice(sorted(sounds)))
    sound = sounds[kind][rng.integers(len(sounds[kind]))]
    sound = np.resize(np.roll(sound, rng.integers(len(sound))), len(heart))
    heart_rms, sound_rms = (signal.sosfiltfilt(_BAND, each).std() for each in (heart, sound))
    return kind, sound * heart_rms / sound_rms


@cache
def _sounds(data: Path, split: Split) -> dict[str, list[Audio]]:
    sounds: dict[str, list[Audio]] = {}
    for record in (*corpus.interference(data, split), *corpus.not_heart(data, split)):
        if record.source in _KINDS:
            sounds.setdefault(_KINDS[record.source], []).append(record.audio())
    return sounds


def _trial(setting: Setting, record: Record, rng: Generator) -> tuple[str, list[bool]]:
    heart = record.audio()[:TAKE]
    kind, other = draw(setting, heart, rng)
    return kind, [passed(setting.assess(heart + 10 ** (db / 20) * other)) for db in _LEVELS_DB]
