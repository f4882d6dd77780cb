"""Simulated takes for the gate's tests."""

import qgate
from device_io.profiles import load_profile
from device_io.recording import Channel
from device_io.simulator import Scene, simulate

PATCH = load_profile("patch-6").channels


def unnamed(count):
    return tuple(Channel(name=str(n + 1)) for n in range(count))


def samples(seed=0, **scene):
    """(frames, channels), or (frames,) for one channel."""
    return simulate(Scene(**scene), seed).recording.samples.squeeze()


def assess(seed=0, policy="screening", **scene):
    return qgate.assess(samples(seed, **scene), scene.get("rate_hz", 2000), policy=policy)


def policy_with(section, **rules):
    policy = qgate.load_policy()
    return policy.model_copy(update={section: getattr(policy, section).model_copy(update=rules)})
