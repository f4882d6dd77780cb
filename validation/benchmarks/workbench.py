"""What the benchmarks share: simulated takes, clocks, and the program itself. Linux only."""

import io
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from device_io.profiles import load_profile
from device_io.simulator import Scene, simulate

QGATE = Path(sys.executable).with_name("qgate")
PATCH_HZ = 5120

Samples = NDArray[np.float64]


def take(device: str = "patch-6", rate_hz: float = PATCH_HZ, duration_s: float = 15) -> Samples:
    sensors = tuple(channel for channel in load_profile(device).channels if channel.role == "pcg")
    scene = Scene(sensors, rate_hz, duration_s, source_mm=(10, 5))
    return np.ascontiguousarray(simulate(scene).recording.samples, np.float64)


def patch_file(samples: Samples, number: int = 0) -> bytes:
    """A 24-bit WAV file. Each number gives another, so that the store cannot share them."""
    file = io.BytesIO()
    soundfile.write(file, samples * (1 - number / 10_000), PATCH_HZ, "PCM_24", format="WAV")
    return file.getvalue()


def seconds(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def medians_s(*works: Callable[[], object], rounds: int) -> list[float]:
    """By turns, after a round to warm up, so that the machine's moods fall on all alike."""
    times_s = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times_s[1:], strict=True)]
