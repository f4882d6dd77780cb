"""How much of a core does it take to follow a take?"""

import platform
import time
from collections.abc import Iterator

from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate
from validation.figures import Figure, Section
from validation.setting import Setting
from validation.studies.live.following import Follower

_LENGTHS_S = (15, 60)


def study(setting: Setting) -> Iterator[Section]:
    yield Section(
        title="Cost",
        method="Processor time of every look, over the length of a simulated `patch-6` take (six "
        f"sensors at 5,120 Hz), on one {platform.machine()} core.",
        figures=[_share_of_a_core(Follower.of(setting), length_s) for length_s in _LENGTHS_S],
    )


def _share_of_a_core(follower: Follower, length_s: int) -> Figure:
    patch = load_profile("patch-6")
    take = simulate(Scene(patch.channels, patch.rate_hz, length_s)).recording
    follower.look(take)
    started_s = time.process_time()
    looks = len(list(follower.updates(take)))
    return Figure(
        label=f"Share of a core, {length_s} s take",
        value=round(100 * (time.process_time() - started_s) / length_s, 1),
        unit="%",
        basis=f"{looks} looks",
    ).at_most(10)
