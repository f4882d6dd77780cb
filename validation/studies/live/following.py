"""A stored recording, followed as the daemon follows a take."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from device_io.recording import Recording
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Assessment
from qgate.gate.live import LOOK_EVERY_S, LiveUpdate, first_frame, look
from qgate.gate.model import Model
from qgate.gate.policy import Policy
from validation.setting import Setting, assess

FIRST_USEFUL_S = 5
"""By when the operator must have been told something of use."""


class Follower:
    def __init__(self, policy: Policy, model: Model) -> None:
        self._policy = policy
        self._model = model

    @classmethod
    def of(cls, setting: Setting) -> Self:
        return cls(load_policy(setting.policy), load_model(setting.model))

    def assess(self, recording: Recording) -> Assessment:
        return assess(recording, self._policy, self._model)

    def look(self, take: Recording, previous: LiveUpdate | None = None) -> LiveUpdate:
        start = first_frame(take, previous, self._policy)
        recent = replace(take, samples=take.samples[start:])
        return look(recent, self.assess(recent), start / take.rate_hz, previous, self._policy)

    def updates(self, recording: Recording) -> Iterator[LiveUpdate]:
        update = None
        for time_s in np.arange(LOOK_EVERY_S, recording.duration_s, LOOK_EVERY_S):
            yield (update := self.look(until(recording, time_s), update))


def until(recording: Recording, time_s: float) -> Recording:
    return replace(recording, samples=recording.samples[: round(time_s * recording.rate_hz)])
