"""What every study is run with."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

import qgate
from device_io.recording import Recording
from models import corpus
from models.corpus import RATE_HZ, Record, Split
from qgate.gate.assessment import Assessment
from qgate.gate.model import Model
from qgate.gate.policy import Policy

Case = TypeVar("Case")
Result = TypeVar("Result")
Outcome = tuple[Record, Assessment]


@dataclass(frozen=True)
class Setting:
    data: Path
    split: Split
    model: Path
    jobs: int
    every: int = 1
    """Take only one case in so many, for a quick look."""
    policy: str = "screening"
    """A built-in policy's name, or the path of a TOML file."""
    paired: bool = True
    """Whether the previous release is asked too, for the margins of the change-control plan."""

    def hearts(self) -> list[Record]:
        return [*corpus.circor(self.data, self.split), *corpus.cinc(self.data, self.split)]

    def assess(
        self, samples: ArrayLike, rate_hz: float = RATE_HZ, policy: str | None = None
    ) -> Assessment:
        """Studies call the public entry, so that their figures are of what a user gets."""
        return qgate.assess(samples, rate_hz, policy=policy or self.policy, model=self.model)

    def each(
        self, work: Callable[["Setting", Case, Generator], Result], cases: Sequence[Case]
    ) -> list[Result]:
        """Do the work on every case, each with a generator of its own, in several processes."""
        cases = cases[:: self.every]
        # Each split draws its own simulations, so that none of the test's is seen beforehand.
        rngs = np.random.default_rng(list(self.split.encode())).spawn(len(cases))
        with ProcessPoolExecutor(self.jobs) as pool:
            return list(pool.map(partial(work, self), cases, rngs, chunksize=4))


def assess(
    recording: Recording, policy: Policy | str = "screening", model: Model | Path | None = None
) -> Assessment:
    """`qgate.assess`, for a recording whose channels have names, roles or positions."""
    rate_hz = recording.rate_hz
    device = qgate.Profile(format=1, name="study", rate_hz=rate_hz, channels=recording.channels)
    return qgate.assess(recording.samples, rate_hz, policy=policy, device=device, model=model)


def assess_record(setting: Setting, record: Record, _: Generator) -> Outcome:
    return record, setting.assess(record.audio())


def passed(assessment: Assessment) -> bool:
    return assessment.verdict == "pass"
