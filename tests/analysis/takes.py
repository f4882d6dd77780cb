"""Simulated takes and policies for these tests."""

from dataclasses import replace
from functools import cache

import numpy as np

import qgate
from device_io.recording import Channel
from device_io.simulator import Heart, Scene, simulate
from qgate.catalog.model_files import load_model
from qgate.gate.policy import WitnessRules
from qgate.library import assess_recording

SOUND, ECG = Channel(name="1"), Channel(name="ECG", role="ecg")


@cache
def take(channels=(SOUND, ECG), seed=4, rate_bpm=72, **scene):
    scene = {"duration_s": 12, "background": 0.02, **scene}
    return simulate(Scene(channels, heart=Heart(rate_bpm), **scene), seed)


def with_column(recording, column, values):
    samples = np.array(recording.samples)
    samples[:, column] = values
    return replace(recording, samples=samples)


def policy(name="screening", *required):
    return qgate.load_policy(name).model_copy(update={"witnesses": WitnessRules(required=required)})


def assess(recording, name="screening", *required):
    return assess_recording(recording, policy(name, *required), load_model())
