"""Questions whose answers are known without running this installation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from device_io.recording import Channel
from device_io.simulator import Heart, Scene, simulate
from qgate.catalog.model_files import released_folder
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Assessment
from qgate.gate.model import Model
from qgate.library import assess_recording
from qgate.service.sandbox.messages import Check

_NETWORK_TOLERANCE = 1e-3
_RATE_BPM, _RATE_TOLERANCE_BPM = 72, 4
_SCENE = Scene(
    channels=(Channel(name="far", position_mm=(60, 0)), Channel(name="near", position_mm=(0, 0))),
    rate_hz=5120,
    duration_s=10,
    heart=Heart(rate_bpm=_RATE_BPM),
)


def known_answers(model: Model) -> Iterator[Check]:
    yield _network(model)

    heart = _assess(_SCENE, model)
    rate_bpm = heart.heart_rate_bpm or 0
    yield Check(
        name="heart",
        passed=(heart.verdict, heart.selected_sensor) == ("pass", "near")
        and abs(rate_bpm - _RATE_BPM) <= _RATE_TOLERANCE_BPM,
        detail=f"A simulated heart at {_RATE_BPM} bpm must pass on the near sensor: got "
        f"{heart.verdict} on {heart.selected_sensor or 'none'} at {rate_bpm:g} bpm.",
    )

    noise = _assess(replace(_SCENE, heart=None, noises={"taps": 0.2}), model)
    yield Check(
        name="no_heart",
        passed=noise.verdict == "fail",
        detail=f"Simulated tapping with no heart must fail: got {noise.verdict}.",
    )


def _network(model: Model) -> Check:
    """The network, against what the training framework made of the same features."""
    manifest = model.manifest
    with np.load(released_folder() / f"{manifest.name}-{manifest.version}/vectors.npz") as vectors:
        found = model.probabilities(vectors["features"])
        error = float(np.abs(found - vectors["probabilities"]).max())
    return Check(
        name="network",
        passed=error <= _NETWORK_TOLERANCE,
        detail=f"The network must be within {_NETWORK_TOLERANCE:g} of its released answers: got "
        f"{error:.1g}.",
    )


def _assess(scene: Scene, model: Model) -> Assessment:
    # The answers are known for the built-in policy, whichever one the site uses.
    return assess_recording(simulate(scene).recording, load_policy("screening"), model)
