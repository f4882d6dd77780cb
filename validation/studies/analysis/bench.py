"""Does the bench catch a weak or a noisy sensor, and leave the sound ones alone?"""

from collections.abc import Mapping

from numpy.random import Generator

from device_io.profiles import Profile, load_profile
from device_io.recording import Recording
from device_io.simulator.bench import BenchScene, simulate_bench
from qgate.tools.bench.result import Step
from qgate.tools.bench.run import run_bench
from validation.figures import Section, share

_DEVICES = 30
_STEPS: tuple[Step, ...] = ("quiet", "driven", "sweep", "paired", "reference")


def simulated(rng: Generator) -> Section:
    patch = load_profile("patch-6")
    weak, noisy, sound = [], [], []
    for _ in range(_DEVICES):
        first, second, *others = rng.permutation([c.name for c in patch.channels]).tolist()
        faults = {first: -rng.uniform(8, 30)}, {second: rng.uniform(8, 30)}
        result = run_bench(patch, takes(patch, *faults, seed=rng.integers(2**32).item()))
        failures = {sensor.name: sensor.failures for sensor in result.sensors}
        weak.append("weak" in failures[first])
        noisy.append("noisy" in failures[second])
        sound += [bool(failures[name]) for name in others]
    return Section(
        title="Bench, in simulation",
        method=f"{_DEVICES} simulated six-sensor patches under that profile's limits. In each, one "
        "sensor is 8 to 30 dB weak and another as much too noisy. All gains are spread by 0.5 dB.",
        figures=[
            share("Weak sensors named as weak", weak).at_least(100),
            share("Noisy sensors named as noisy", noisy).at_least(100),
            share("Sound sensors failed", sound),
        ],
    )


def takes(
    profile: Profile, gain_db: Mapping[str, float], noise_db: Mapping[str, float], seed: int = 0
) -> dict[Step, Recording]:
    made = simulate_bench(BenchScene(profile.channels, profile.rate_hz, gain_db, noise_db), seed)
    return {step: made[step] for step in _STEPS}
