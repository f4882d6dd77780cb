"""Does the sample rate change anything?"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import signal

from models.corpus import RATE_HZ, Record
from models.takes import TAKE
from qgate.gate.assessment import Assessment
from validation.figures import Figure, Section, share
from validation.setting import Setting

_RATES_HZ = (1000, 2000, 4000, 5120, 8000, 44100)


def study(setting: Setting) -> Iterator[Section]:
    trials = setting.each(_at_every_rate, setting.hearts()[::3])
    same = [len({found.verdict for found in trial}) == 1 for trial in trials]
    figures_db = [[found.snr_db for found in trial if found.snr_db is not None] for trial in trials]
    spreads_db = [round(float(np.ptp(some)), 2) for some in figures_db if some]
    yield Section(
        title="Sample rates",
        method="The first 15 s of every third recording, resampled by SciPy to 1, 2, 4, 5.12, 8 "
        "and 44.1 kHz. The sources are at 2 kHz, so the faster copies hold nothing above 1 kHz.",
        figures=[
            share("Same verdict at all six rates", same).at_least(99),
            share("SNR within 0.5 dB at all six", [s <= 0.5 for s in spreads_db]).at_least(99),
            Figure(
                label="Widest spread of the SNR over the six rates",
                value=max(spreads_db),
                unit=" dB",
                basis=f"{len(spreads_db)} recordings",
            ).at_most(0.5),
        ],
    )


def _at_every_rate(setting: Setting, record: Record, _: Generator) -> list[Assessment]:
    audio = record.audio()[:TAKE].astype(np.float64)
    return [
        setting.assess(signal.resample_poly(audio, rate_hz, RATE_HZ, padtype="line"), rate_hz)
        for rate_hz in _RATES_HZ
    ]
