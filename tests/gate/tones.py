"""A take whose SNR is known exactly, and what a faultless network would make of it."""

import numpy as np

from qgate.gate.model import Logistic, LogisticTerm, Thresholds
from qgate.gate.segmentation.inference import FrameProbabilities
from tests.gate.takes import steady

BEATS = steady(8)
STATES = BEATS.by_frame(2).repeat(2)
TIMES_S = np.arange(len(STATES)) / 2000
THRESHOLDS = Thresholds(
    validity=Logistic(intercept=0, terms={"presence": LogisticTerm(weight=1, low=-9, high=9)}),
    usability=Logistic(intercept=-1, terms={"snr_db": LogisticTerm(weight=0.1, low=0, high=60)}),
    min_validity=0.6,
    floors={"agreement": 0.5},
    ceilings={"clockwork": 0.2},
)


def tones(levels_db, hz=(50, 100, 150, 200)):
    """The same in every frame of a state, so that one state over another is known exactly."""
    chord = sum(np.sin(2 * np.pi * each * TIMES_S + each**2) for each in hz)
    return chord * 10 ** (np.array(levels_db)[STATES] / 20)


def heard(beats, presence):
    states = np.eye(4, dtype=np.float32)[beats.by_frame(40)] * np.ones((len(presence), 1, 1))
    presence = np.outer(presence, np.ones(states.shape[1]))
    return FrameProbabilities(states, 0 * presence, presence, hop=40)
