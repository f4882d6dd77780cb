"""The self-test's checks of the model and the gate against results stored with the model.

A release holds four seconds each of a simulated heart and of simulated rubbing, with the network's
outputs for them as computed at training time.
"""

from collections.abc import Iterator

import numpy as np
import soxr
from numpy.typing import NDArray

from device_io.recording import Recording
from qgate.catalog.model_files import released_folder
from qgate.catalog.policy_files import load_policy, served_by
from qgate.gate.assessment import Assessment
from qgate.gate.model import Model
from qgate.library import assess_recording
from qgate.service.sandbox.messages import Check

_INPUTS, _OUTPUTS = ("features", "wide_features"), ("probabilities", "other_sound_db")
_NETWORK_TOLERANCE = 1e-3
_HEART_BPM, _TOLERANCE_BPM = 72, 4
_DEVICE_HZ = 5120
"""The rate of the test recordings. It differs from the network's, to test resampling too."""
_CYCLES = 3


def known_answers(model: Model) -> Iterator[Check]:
    manifest = model.manifest
    with np.load(released_folder() / f"{manifest.name}-{manifest.version}/vectors.npz") as vectors:
        heart, rubbing = vectors["audio"]
        outputs = model.run({name: vectors[name] for name in _INPUTS if name in vectors})
        pairs = zip(outputs, _OUTPUTS, strict=False)
        error = max(np.abs(output - vectors[name]).max() for output, name in pairs)
    yield Check(
        name="network",
        passed=bool(error <= _NETWORK_TOLERANCE),
        detail=f"Expected its released answers within {_NETWORK_TOLERANCE:g}; got {error:.1g}.",
    )

    found = _assess(np.column_stack([rubbing, heart]), model)
    rate_bpm = found.heart_rate_bpm or 0
    yield Check(
        name="heart",
        passed=(found.verdict, found.selected_sensor) == ("pass", "2")
        and abs(rate_bpm - _HEART_BPM) <= _TOLERANCE_BPM,
        detail=f"Expected a pass on sensor 2 at {_HEART_BPM} ± {_TOLERANCE_BPM} bpm; got a "
        f"{found.verdict} on {found.selected_sensor or 'none'} at {rate_bpm:g} bpm.",
    )

    found = _assess(rubbing, model)
    yield Check(
        name="no_heart",
        passed=found.verdict == "fail",
        detail=f"Expected a fail on rubbing; got a {found.verdict}.",
    )


def _assess(audio: NDArray[np.float32], model: Model) -> Assessment:
    """Assess under the built-in screening policy, with fewer cycles required of so short a take."""
    policy = served_by(load_policy("screening"), model)
    window = policy.window.model_copy(update={"min_cycles": _CYCLES})
    samples = soxr.resample(audio, model.manifest.features.rate_hz, _DEVICE_HZ)
    recording = Recording.from_array(samples, _DEVICE_HZ)
    return assess_recording(recording, policy.model_copy(update={"window": window}), model)
