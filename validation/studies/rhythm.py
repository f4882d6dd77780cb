"""Does an irregular or a slow heart pass as often as a regular one?"""

from collections.abc import Iterator

from numpy.random import Generator

from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.waves import log_uniform
from models import takes
from models.corpus import Record
from validation.figures import Section, gap
from validation.setting import Setting, passed

_SIMULATED = 300
_REGULAR, _IRREGULAR = 0.03, 0.25
_SLOW_BPM = (35, 50)


def study(setting: Setting) -> Iterator[Section]:
    usable = [record for record in setting.hearts() if record.usable]
    trials = {
        "simulated": setting.each(_simulated, range(_SIMULATED)),
        "real beats re-timed": [trial for trial in setting.each(_retimed, usable) if trial],
    }
    yield Section(
        title="Fairness to irregular and slow hearts",
        method="Each heart is played for 15 s three ways: regular, with intervals that vary by "
        "25%, and at 35 to 50 beats a minute. Re-timing changes only the length of diastole, and "
        "training uses it too. No recording here is known to be of atrial fibrillation.",
        figures=[
            gap(
                f"{name} against regular, {kind}", [t[n] for t in some], [t[0] for t in some]
            ).within(3)
            for kind, some in trials.items()
            for n, name in ((1, "Irregular"), (2, "Slow"))
        ],
    )


def _simulated(setting: Setting, _: int, rng: Generator) -> list[bool]:
    rate_bpm, seed = rng.uniform(60, 110), int(rng.integers(2**32))
    background = log_uniform(rng, 0.02, 0.15)
    hearts = (Heart(rate_bpm), Heart(rate_bpm, _IRREGULAR), Heart(rng.uniform(*_SLOW_BPM)))
    scenes = (Scene(heart=heart, background=background) for heart in hearts)
    return [passed(setting.assess(simulate(scene, seed).recording.samples)) for scene in scenes]


def _retimed(setting: Setting, record: Record, rng: Generator) -> list[bool]:
    rhythms = ((None, _REGULAR), (None, _IRREGULAR), (rng.uniform(*_SLOW_BPM), _REGULAR))
    clips = [takes.retimed(record, rate_bpm, spread, rng) for rate_bpm, spread in rhythms]
    return [passed(setting.assess(clip.audio)) for clip in clips if clip]
