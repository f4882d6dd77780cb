"""The library's one call."""

import os
from typing import get_args

from numpy.typing import ArrayLike

from device_io.profiles import Profile, load_profile
from device_io.recording import Recording
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Assessment, WitnessRole
from qgate.gate.model import Model
from qgate.gate.pipeline import decide
from qgate.gate.policy import Policy


def assess(
    samples: ArrayLike,
    rate_hz: float,
    *,
    policy: Policy | str | os.PathLike[str] = "screening",
    device: Profile | str | os.PathLike[str] | None = None,
) -> Assessment:
    """Decide whether a recording is good enough to use, and which sensor heard best.

    `samples` is (frames,) or (frames, channels). `policy` and `device` each take a built-in name,
    the path of a TOML file, or a loaded object. Nothing is signed, logged or written.

    A poor recording gives a failing assessment. Input that is no recording raises `InputError`.
    """
    recording = Recording.from_array(samples, rate_hz)
    if device is not None:
        profile = device if isinstance(device, Profile) else load_profile(device)
        recording = profile.apply(recording)
    rules = policy if isinstance(policy, Policy) else load_policy(policy)
    return assess_recording(recording, rules, load_model())


def assess_recording(recording: Recording, policy: Policy, model: Model) -> Assessment:
    """The one way to a verdict: the command line, the daemon and replay all come through here."""
    assessment = decide(recording, policy, model)
    has_witness = any(channel.role in get_args(WitnessRole) for channel in recording.channels)
    if not (has_witness or policy.witnesses.required or policy.timing):
        return assessment
    from qgate.analysis.review import review  # Slow to import, and seldom needed.

    return review(recording, assessment, policy)
