"""Does the map find a simulated source?"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from device_io.profiles import load_profile
from device_io.simulator import Heart, Scene, simulate
from qgate.tools.maps.mapping import map_recording
from qgate.tools.maps.registration import assumed_at
from validation.figures import Section, share
from validation.studies.analysis.cases import assessed, quantile

_TAKES = 16
_REACH_MM = (90, 77)
_APART_MM = 50
_MISMATCH_DB = 3


def simulated(rng: Generator) -> Section:
    matched, mismatched = (_misses_mm(rng, spread_db) for spread_db in (0, _MISMATCH_DB))
    unequal = f"With gains spread over ±{_MISMATCH_DB} dB"
    return Section(
        title="Maps, in simulation",
        method=f"{_TAKES} simulated takes on the 72-sensor vest at 10 kHz, and as many with "
        "unequal sensors. S1 and S2 each have a source of their own, at least 10 mm inside the "
        f"array and up to {_APART_MM} mm apart on each axis. The simulated chest is uniform: it "
        "has no ribs or lungs. No real multi-sensor recording was available.",
        figures=[
            quantile("Worst distance from the source", matched, 1, " mm", "sources").at_most(10),
            quantile("Median distance", matched, 0.5, " mm", "sources"),
            quantile(f"{unequal}: median distance", mismatched, 0.5, " mm", "sources"),
            share(f"{unequal}: within 10 mm", [miss <= 10 for miss in mismatched]),
        ],
    )


def _misses_mm(rng: Generator, mismatch_db: float) -> list[float]:
    vest = load_profile("vest-72")
    sensors = tuple(channel for channel in vest.channels if channel.role == "pcg")
    misses_mm = []
    for _ in range(_TAKES):
        first = rng.uniform(-1, 1, 2) * _REACH_MM
        second = (first + rng.uniform(-_APART_MM, _APART_MM, 2)).clip(
            np.negative(_REACH_MM), _REACH_MM
        )
        scene = Scene(
            sensors,
            vest.rate_hz,
            duration_s=10,
            heart=Heart(rng.uniform(55, 120)),
            source_mm=(first[0], first[1]),
            s2_source_mm=(second[0], second[1]),
            background=rng.uniform(0.02, 0.08),
        )
        recording = simulate(scene, rng.integers(2**32).item()).recording
        gains = 10 ** (rng.uniform(-mismatch_db, mismatch_db, len(sensors)) / 20)
        recording = replace(recording, samples=recording.samples * gains)
        found = map_recording(
            recording, assessed(recording, "screening"), assumed_at("tricuspid", sensors)
        )
        for sound, source_mm in ((found.s1, first), (found.s2, second)):
            misses_mm.append(math.dist(sound.best.device_mm or (math.inf, 0), source_mm))
    return misses_mm
