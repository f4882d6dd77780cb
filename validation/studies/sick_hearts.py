"""Does a heart that disease has changed still pass? And one on a stethoscope never met?"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from device_io.simulator.waves import band_noise
from models import corpus, takes
from models.corpus import RATE_HZ, Record
from validation.figures import Section, share
from validation.setting import Outcome, Setting, assess_record, passed

_CLEAN_DB = 15
_HEARTS = 120
_TARGETS = {
    "Severe aortic stenosis": 95,
    "A loud S3": 95,
    "Bigeminy": 95,
    "Fast fibrillation": 95,
    "S2 down 26 dB, and the noise under it": 75,
    "S2 down 26 dB, with the noise kept": 75,
}


def study(setting: Setting, outcomes: Sequence[Outcome]) -> Iterator[Section]:
    clean = [
        record
        for record, found in outcomes
        if record.usable and (found.snr_db or 0) >= _CLEAN_DB and len(record.segments) > 40
        if record.facts.get("murmur", "absent") == "absent"
    ]
    trials = [t for t in setting.each(_altered, clean[:: max(len(clean) // _HEARTS, 1)]) if t]
    figures = [share(name, [trial[name] for trial in trials]) for name in trials[0]]
    yield Section(
        title="Altered real hearts",
        method=f"Real hearts whose SNR is {_CLEAN_DB} dB or more, each altered in every way. The "
        "stenosis has S2 down 26 dB and an ejection murmur up to 2.5 times as loud as the sounds. "
        "Training alters other hearts with the same code, so these figures show that the network "
        "learned what it was taught, and not that it knows real disease.",
        figures=[f.at_least(_TARGETS[f.label]) if f.label in _TARGETS else f for f in figures],
    )

    by_sound = defaultdict(list)
    for record, found in setting.each(assess_record, list(corpus.manikin(setting.data))):
        by_sound[record.facts["sound"]].append(passed(found))
    yield Section(
        title="A clinical manikin",
        method="A teaching manikin, through a real stethoscope. Many of these recordings are "
        "faint, and its loudspeaker is far higher-pitched than a chest. None was trained on, but "
        "all were looked at during development.",
        figures=[
            share("All", [each for passes in by_sound.values() for each in passes]),
            *(share(sound, passes) for sound, passes in sorted(by_sound.items())),
        ],
    )


def unfamiliar_device(setting: Setting) -> Iterator[Section]:
    records = [record for record in corpus.left_out(setting.data) if record.usable]
    plain, noisy = np.transpose(setting.each(_with_and_without_noise, records))
    yield Section(
        title="An unfamiliar stethoscope",
        method="The usable recordings in half of CinC subset f, from a stethoscope unlike any in "
        "training. No weight was fitted on them, but the training recipe was changed after looking "
        "at those that failed, so the figure is not blind.",
        figures=[
            share("Usable recordings of an unfamiliar stethoscope passed", plain).at_least(90),
            share("Turned from fail to pass by pink noise 10 dB under", noisy & ~plain),
        ],
    )


def _altered(setting: Setting, record: Record, rng: Generator) -> dict[str, bool]:
    clips = takes.altered(record, rng)
    return {name: passed(setting.assess(clip.audio)) for name, clip in clips.items()}


def _with_and_without_noise(setting: Setting, record: Record, rng: Generator) -> list[bool]:
    audio = record.audio()
    pink = 10 ** (-10 / 20) * audio.std() * band_noise(len(audio), RATE_HZ, rng, (15, 900), slope=1)
    return [passed(setting.assess(each)) for each in (audio, audio + pink)]
