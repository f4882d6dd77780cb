"""Does anything pass that holds no heart?"""

from collections.abc import Iterator
from itertools import cycle

from numpy.random import Generator

from device_io.simulator.noises import NOISES
from models import corpus, takes
from models.corpus import Record
from validation.figures import Section, share
from validation.setting import Setting, passed

_TAKES_BY_SENSORS = {1: 1400, 6: 1200, 48: 200, 72: 200}


def study(setting: Setting) -> Iterator[Section]:
    sources = corpus.not_heart, corpus.interference
    real = setting.each(_real, [r for read in sources for r in read(setting.data, setting.split)])
    counts = [sensors for sensors, count in _TAKES_BY_SENSORS.items() for _ in range(count)]
    simulated = setting.each(_simulated, list(zip(cycle(NOISES), counts, strict=False)))
    yield Section(
        title="Sounds with no heart",
        method="Real everyday sounds, lungs, speech and music, cut or looped to 15 s, and "
        "simulated takes. In half of the simulated ones every sensor hears a noise of its own, "
        "which multiplies the chances of a false pass. Training draws on the same simulator, "
        "with other seeds.",
        figures=[
            share("Not-heart sounds passed", [ok for _, ok in real]).at_most(0.5),
            share("Simulated no-heart takes passed", [ok for *_, ok in simulated]).at_most(0),
            *(
                share(f"Real: {kind}", [ok for name, ok in real if name == kind])
                for kind in sorted(dict(real))
            ),
            *(
                share(f"Simulated, sensors: {count}", [ok for _, n, ok in simulated if n == count])
                for count in _TAKES_BY_SENSORS
            ),
            *(
                share(f"Simulated {kind}", [ok for name, _, ok in simulated if name == kind])
                for kind in dict.fromkeys(name for name, *_ in simulated)
            ),
        ],
    )


def _real(setting: Setting, record: Record, _: Generator) -> tuple[str, bool]:
    return record.source, passed(setting.assess(takes.looped(record)))


def _simulated(setting: Setting, case: tuple[str, int], rng: Generator) -> tuple[str, int, bool]:
    return *case, passed(setting.assess(takes.heartless(*case, rng)))
