"""Can a little noise turn a fail into a pass?"""

from collections.abc import Iterator
from dataclasses import replace

from numpy.random import Generator

from models.corpus import Record
from validation.figures import Section, rate
from validation.setting import Setting, passed
from validation.trials import split_recordings

_SHARES = (0.01, 0.1)


def study(setting: Setting) -> Iterator[Section]:
    failed = [record for record, found in split_recordings(setting) if not passed(found)]
    trials = replace(setting, every=1).each(_with_noise, failed)
    yield Section(
        title="Noise added to a fail",
        method="White noise is added to every real heart that failed, at a share of the "
        "recording's own standard deviation. A recording that lies at a threshold can cross it, "
        "and noise fills digital silence, which is then no longer seen as a dropout.",
        figures=[
            rate(f"Fails that pass with {part:.0%} of noise", [t[n] for t in trials]).at_most(0)
            for n, part in enumerate(_SHARES)
        ],
    )


def _with_noise(setting: Setting, record: Record, rng: Generator) -> list[tuple[str, bool]]:
    audio = record.audio()
    noise = rng.normal(0, audio.std(), len(audio))
    return [(record.group, passed(setting.assess(audio + part * noise))) for part in _SHARES]
