"""`qgate.assess`, timed in runs of a reference filter, beside what else could do the job."""

import multiprocessing
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

import qgate
from qgate.gate.signal.conditioning import RATE_HZ
from validation.benchmarks.workbench import PATCH_HZ, Samples, medians_s, take
from validation.figures import Figure, Section
from validation.reference_snr import reference_snr_db


def study() -> Iterator[Section]:
    patch, vest = take(), take("vest-72", 10_000)
    noise = np.random.default_rng(0).standard_normal(vest.shape)
    segments = qgate.assess(patch, PATCH_HZ).segments
    at_2_khz = soxr.resample(patch, PATCH_HZ, RATE_HZ).T
    band = signal.butter(4, (25, 200), "band", fs=PATCH_HZ, output="sos")
    rows = np.ascontiguousarray(patch.T)

    patch_s, filter_s = medians_s(
        lambda: qgate.assess(patch, PATCH_HZ), lambda: signal.sosfiltfilt(band, rows), rounds=100
    )

    def in_filter_runs(label: str, time_s: float) -> Figure:
        basis = f"{1000 * time_s:,.0f} ms"
        return Figure(
            label=label, value=round(time_s / filter_s, 1), unit=" filter runs", basis=basis
        )

    def timed(label: str, work: Callable[[], object], rounds: int) -> Figure:
        return in_filter_runs(label, *medians_s(work, rounds=rounds))

    def plain_snr() -> object:
        windows_s = [(start_s, start_s + 10) for start_s in range(6)]
        return [reference_snr_db(row, segments, each) for row in at_2_khz for each in windows_s]

    yield Section(
        title="The library",
        method="Medians on one core, on simulated takes. A filter run is SciPy's `sosfiltfilt` "
        "with a fourth-order Butterworth band-pass over 6 × 76,800 doubles. Timed by turns with "
        f"the first row, it took {1000 * filter_s:.1f} ms. Peak memory is the whole process's.",
        figures=[
            in_filter_runs("6 sensors × 15 s at 5,120 Hz", patch_s).at_most(5),
            timed("72 sensors × 15 s at 10 kHz", lambda: qgate.assess(vest, 10_000), 15).at_most(
                36
            ),
            timed(
                "The same with no heart, so all are heard", lambda: qgate.assess(noise, 10_000), 3
            ),
            *_long_take(),
            timed("BioSPPy's `pcg` on the 6 sensors", lambda: [*map(_biosppy, rows)], 1),
            timed("Our plain SciPy reference on the 6 sensors: the SNR alone", plain_snr, 3),
        ],
    )


def _biosppy(samples: Samples) -> object:
    from biosppy.signals import pcg

    with warnings.catch_warnings(action="ignore"):
        return pcg.pcg(samples, PATCH_HZ, show=False)


def _long_take() -> Iterator[Figure]:
    long = take("array-48", 1000, 300)
    long_s, short_s = medians_s(
        lambda: qgate.assess(long, 1000), lambda: qgate.assess(long[:30_000], 1000), rounds=3
    )
    label, basis = "48 sensors at 1 kHz: 5 min against 30 s", f"{long_s:.2f} s, {short_s:.2f} s"
    yield Figure(label=label, value=round(long_s / short_s, 1), unit=" times", basis=basis).at_most(
        11
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        peak_mb = fresh.submit(_peak_mb, long).result()
    basis = f"{long.nbytes / 1e6:.0f} MB of samples"
    yield Figure(label="Peak memory of the 5 min", value=peak_mb, unit=" MB", basis=basis).at_most(
        1000
    )


def _peak_mb(samples: Samples) -> int:
    qgate.assess(samples, 1000)
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return round(int(peak_kib) * 1024 / 1e6)
