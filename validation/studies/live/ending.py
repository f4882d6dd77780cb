"""Does ending a take early let through what the whole take would not?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from statistics import median

from numpy.random import Generator
from numpy.typing import ArrayLike

from device_io.recording import Recording
from device_io.simulator.noises import NOISES
from models import corpus, takes
from models.corpus import RATE_HZ, Record
from validation.figures import Figure, Section, share
from validation.setting import Setting, passed
from validation.studies.live.following import FIRST_USEFUL_S, Follower, until

_TAKES_BY_SENSORS = {1: 200, 6: 60}
_HEARTS_OF_EACH_GRADE = 60


@dataclass(frozen=True)
class Followed:
    passed_whole: bool
    passed_ending_early: bool
    any_look_passed: bool
    heart_found_in_time: bool
    ended_s: float | None


def study(setting: Setting) -> Iterator[Section]:
    real = setting.each(_looped, list(corpus.not_heart(setting.data, setting.split)))
    counts = [sensors for sensors, count in _TAKES_BY_SENSORS.items() for _ in range(count)]
    simulated = setting.each(_simulated, list(zip(cycle(NOISES), counts, strict=False)))
    hearts = list(corpus.cinc(setting.data, setting.split))
    unusable = setting.each(_as_recorded, _some([each for each in hearts if not each.usable]))
    usable = setting.each(_as_recorded, _some([each for each in hearts if each.usable]))
    ends_s = [take.ended_s for take in usable if take.ended_s]
    yield Section(
        title="Ending early",
        method="Each take of up to 15 s is judged whole (off), and again as cut at the first "
        "update that allows it (on). Real everyday and lung sounds are looped to 15 s. Simulated "
        "takes have one sensor or six. The hearts are from CinC 2016, with its authors' grades.",
        figures=[
            *_off_and_on("Real not-heart sounds", real),
            *_off_and_on("Simulated no-heart takes", simulated),
            share(
                "Either kind, with even one look that would pass",
                [take.any_look_passed for take in (*real, *simulated)],
            ),
            *_off_and_on("Hearts graded unusable", unusable),
            *_off_and_on("Hearts graded usable", usable),
            Figure(
                label="Median length of a usable take that ended early",
                value=median(ends_s),
                unit=" s",
                basis=f"{len(ends_s)} of {len(usable)} ended early",
            ),
            share(
                f"Usable hearts found within {FIRST_USEFUL_S} s",
                [take.heart_found_in_time for take in usable],
            ),
        ],
    )


def _some(records: Sequence[Record]) -> list[Record]:
    """Evenly spread over the subsets."""
    count = min(_HEARTS_OF_EACH_GRADE, len(records))
    return [records[n * len(records) // count] for n in range(count)]


def _off_and_on(what: str, followed: Sequence[Followed]) -> Iterator[Figure]:
    yield share(f"{what} passed, off", [take.passed_whole for take in followed])
    yield share(f"{what} passed, on", [take.passed_ending_early for take in followed])


def _looped(setting: Setting, record: Record, _: Generator) -> Followed:
    return _follow(setting, takes.looped(record))


def _as_recorded(setting: Setting, record: Record, _: Generator) -> Followed:
    return _follow(setting, record.audio()[: takes.TAKE])


def _simulated(setting: Setting, case: tuple[str, int], rng: Generator) -> Followed:
    return _follow(setting, takes.heartless(*case, rng))


def _follow(setting: Setting, samples: ArrayLike) -> Followed:
    follower, take = Follower.of(setting), Recording.from_array(samples, RATE_HZ)
    updates, ended_s = [], None
    for update in follower.updates(take):
        updates.append(update)
        if update.may_end:
            ended_s = update.elapsed_s
            break
    whole = passed(follower.assess(take))
    return Followed(
        passed_whole=whole,
        passed_ending_early=passed(follower.assess(until(take, ended_s))) if ended_s else whole,
        any_look_passed=any(update.would_pass for update in updates),
        heart_found_in_time=any(u.best_sensor for u in updates if u.elapsed_s <= FIRST_USEFUL_S),
        ended_s=ended_s,
    )
