"""The fixed takes, and today's results for them, in groups by the behaviour that they show.

A take is drawn from its name alone, so adding one changes no other.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar, get_args

import numpy as np
from numpy.random import Generator
from pydantic import BaseModel

import qgate
from device_io.recording import Channel, Recording
from device_io.simulator import Heart, Scene, simulate
from device_io.simulator.bench import BenchScene, simulate_bench
from device_io.simulator.disease import ExtraSound, Murmur
from device_io.simulator.noises import NOISES
from device_io.simulator.waves import log_uniform
from qgate.gate.live import first_frame, look
from qgate.gate.policy import WitnessRules
from qgate.tools.bench.result import Step
from qgate.tools.bench.run import run_bench
from qgate.tools.maps.mapping import map_recording
from qgate.tools.maps.registration import assumed_at
from validation.setting import assess

T = TypeVar("T")
Draw = Callable[[Generator], Recording]
Result = Callable[[Generator], object]

_WORDING = {"guidance": {"message"}}
"""Left out of a result, since the guidance's codes say the same."""


def _one_of(options: tuple[T, ...], rng: Generator) -> T:
    return options[rng.integers(len(options))]


def _scene(rng: Generator, background: tuple[float, float] = (0.005, 0.06)) -> Scene:
    heart = Heart(log_uniform(rng, 45, 160), irregularity=log_uniform(rng, 0.01, 0.2))
    return Scene(duration_s=12, heart=heart, background=log_uniform(rng, *background))


def _recorded(scene: Scene, rng: Generator) -> Recording:
    return simulate(scene, rng.integers(2**32).item()).recording


def _healthy(rng: Generator) -> Recording:
    """From clear to buried in steady noise, at the usual sample rates."""
    rate_hz = _one_of((1000, 2000, 4000, 5120, 8000), rng)
    return _recorded(replace(_scene(rng, (0.01, 0.4)), rate_hz=rate_hz), rng)


def _sick(rng: Generator) -> Recording:
    heart = Heart(
        rate_bpm=log_uniform(rng, 35, 160),
        murmur=_one_of((None, *get_args(Murmur)), rng),
        murmur_level=log_uniform(rng, 0.03, 0.5),
        s2_level=_one_of((1, 1, 0.3, 0), rng),
        extra_sounds=((_one_of(get_args(ExtraSound), rng), rng.uniform(0, 0.8)),),
        prematurity=_one_of((0, 0, 0.3), rng),
    )
    return _recorded(replace(_scene(rng), heart=heart), rng)


def _one_sound(rng: Generator) -> Recording:
    return _recorded(replace(_scene(rng), heart=Heart(rng.uniform(55, 110), s2_level=0)), rng)


def _noisy(rng: Generator) -> Recording:
    noises = {_one_of(tuple(NOISES), rng): log_uniform(rng, 0.02, 0.5)}
    return _recorded(replace(_scene(rng), noises=noises), rng)


def _no_heart(rng: Generator) -> Recording:
    noises = {_one_of(tuple(NOISES), rng): 0.3}
    return _recorded(replace(_scene(rng), heart=None, noises=noises), rng)


def _damaged(damage: str, rng: Generator) -> Recording:
    scene = _scene(rng)
    recording = _recorded(replace(scene, noises={"hum": 2} if damage == "hummed" else {}), rng)
    samples, start = recording.samples.copy(), rng.integers(len(recording.samples))
    match damage:
        case "flat":
            samples[:] = 0
        case "not finite":
            samples[start] = np.nan
        case "dropped out":
            for at in rng.integers(len(samples), size=_one_of((1, 2, 8), rng)):
                samples[at : at + round(log_uniform(rng, 0.05, 1) * scene.rate_hz)] = 0
        case "clipped":
            rail = np.quantile(np.abs(samples), rng.uniform(0.6, 0.95))
            samples = samples.clip(-rail, rail)
        case "short":
            samples = samples[: round(rng.uniform(1, 8) * scene.rate_hz)]
    return replace(recording, samples=samples)


def _several_sensors(device: str, rng: Generator) -> Recording:
    """The heart may lie beyond the sensors, and one of them may be dead or an unmarked ECG."""
    sensors = tuple(each for each in qgate.load_profile(device).channels if each.role == "pcg")
    odd, channels = _one_of(("none", "dead", "ecg"), rng), list(sensors)
    if odd == "ecg":
        channels[0] = channels[0].model_copy(update={"role": "ecg"})
    scene = replace(
        _scene(rng),
        channels=tuple(channels),
        source_mm=(rng.uniform(-60, 60), rng.uniform(-60, 60)),
        dead=(sensors[0].name,) if odd == "dead" else (),
    )
    return replace(_recorded(scene, rng), channels=sensors)


def _with_reference(role: str, rng: Generator) -> Recording:
    """The ECG or the pulse may be noise, or another heart's, or late by the length of systole."""
    lead = Channel.model_validate({"name": role, "role": role})
    scene = replace(_scene(rng), channels=(Channel(name="1"), lead))
    take = simulate(scene, rng.integers(2**32).item())
    samples = take.recording.samples.copy()
    match _one_of(("sound", "sound", "noise", "another", "late"), rng):
        case "noise":
            samples[:, 1] = rng.standard_normal(len(samples))
        case "another":
            other = replace(scene, heart=_scene(rng).heart)
            samples[:, 1] = _recorded(other, rng).samples[:, 1]
        case "late":
            starts_s = [start_s for start_s, _, _ in take.segments[1:]]
            s1 = [state for _, _, state in take.segments[1:]].index("s1")
            late_s = starts_s[s1 + 2] - starts_s[s1]
            samples[:, 1] = np.roll(samples[:, 1], round(late_s * scene.rate_hz))
    return replace(take.recording, samples=samples)


def _json(result: BaseModel) -> object:
    return result.model_dump(mode="json", exclude=_WORDING)


def _assessed(policy: str, draw: Draw, rng: Generator) -> object:
    return _json(assess(draw(rng), policy))


def _witnessed(role: str, draw: Draw, rng: Generator) -> object:
    """Under `timing`, with a reference signal that has to agree."""
    rules = WitnessRules.model_validate({"required": [role]})
    policy = qgate.load_policy("timing").model_copy(update={"witnesses": rules})
    return _json(assess(draw(rng), policy))


def _scored(rng: Generator) -> object:
    """Under `screening`, with a least quality score."""
    policy = qgate.load_policy().model_copy(update={"min_quality_score": 0.98})
    return _json(assess(_healthy(rng), policy))


def _followed(draw: Draw, rng: Generator) -> object:
    """Live updates from a take's first seconds, and from after its first window is full."""
    take, update, updates = draw(rng), None, []
    policy = qgate.load_policy()
    for time_s in (2, 4.4, 4.8, 8, 8.8, 9.2, 12):
        so_far = replace(take, samples=take.samples[: round(time_s * take.rate_hz)])
        start = first_frame(so_far, update, policy)
        recent = replace(take, samples=so_far.samples[start:])
        update = look(recent, assess(recent, policy), start / take.rate_hz, update, policy)
        updates.append(_json(update))
    return updates


def _mapped(rng: Generator) -> object:
    sensors = tuple(each for each in qgate.load_profile("vest-72").channels if each.role == "pcg")
    source_mm = (rng.uniform(-80, 80), rng.uniform(-70, 70))
    take = _recorded(Scene(sensors, duration_s=10, source_mm=source_mm, s2_source_mm=(20, 30)), rng)
    found = map_recording(take, assess(take), assumed_at("tricuspid", sensors))
    return [_json(found.s1.best), _json(found.s2.best)]


def _bench_tested(rng: Generator) -> object:
    patch = qgate.load_profile("patch-6")
    weak, noisy = (channel.name for channel in patch.channels[:2])
    faults = {weak: -rng.uniform(3, 12)}, {noisy: rng.uniform(3, 12)}
    scene = BenchScene(patch.channels, patch.rate_hz, *faults)
    made = simulate_bench(scene, rng.integers(2**32).item())
    steps: dict[Step, Recording] = {step: made[step] for step in get_args(Step)}
    return [_json(sensor) for sensor in run_bench(patch, steps).sensors]


def _sounds(policy: str, count: int) -> Iterator[tuple[str, int, Result]]:
    """Heart sound alone, with `count` takes of each common kind."""
    kinds: dict[str, tuple[int, Draw]] = {
        "healthy": (count, _healthy),
        "sick": (count, _sick),
        "noisy": (count, _noisy),
        "no heart": (count // 2, _no_heart),
        "one sound": (count // 8, _one_sound),
        "patch-6": (count // 4, partial(_several_sensors, "patch-6")),
        "array-48": (count // 32, partial(_several_sensors, "array-48")),
    }
    for damage in ("flat", "not finite", "dropped out", "clipped", "hummed", "short"):
        kinds[damage] = (count // 12, partial(_damaged, damage))
    for kind, (takes, draw) in kinds.items():
        yield kind, takes, partial(_assessed, policy, draw)


GROUPS: dict[str, list[tuple[str, int, Result]]] = {
    "screening": [*_sounds("screening", 72), ("scored", 6, _scored)],
    "murmur": [*_sounds("murmur", 24)],
    "timing": [
        *_sounds("timing", 8),
        ("ecg", 24, partial(_witnessed, "ecg", partial(_with_reference, "ecg"))),
        ("pulse", 16, partial(_witnessed, "ppg", partial(_with_reference, "ppg"))),
        ("no ecg", 2, partial(_witnessed, "ecg", _healthy)),
    ],
    "live": [
        ("healthy", 4, partial(_followed, _healthy)),
        ("no heart", 1, partial(_followed, _no_heart)),
        ("hummed", 1, partial(_followed, partial(_damaged, "hummed"))),
        ("patch-6", 2, partial(_followed, partial(_several_sensors, "patch-6"))),
    ],
    "tools": [("map", 2, _mapped), ("bench", 2, _bench_tested)],
}
"""Each kind of take, with how many there are. A group with a policy's name is under that policy."""


def results(group: str) -> dict[str, object]:
    """What today's code, default model and newest policies make of each take, by its name."""
    takes = {f"{kind} {n + 1}": run for kind, count, run in GROUPS[group] for n in range(count)}
    return {
        name: run(np.random.default_rng(list(f"{group} {name}".encode())))
        for name, run in takes.items()
    }
