"""Does the sample rate, the gain or a mild filter change anything?"""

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

    same_verdict, shifts_db = zip(
        *setting.each(_rescaled_and_filtered, setting.hearts()[1::3]), strict=True
    )
    yield Section(
        title="Gain, polarity and mild filtering",
        method="The first 15 s of another third of the recordings. The gain is from -60 to +60 dB, "
        "with the polarity reversed. The filter is a first-order band-pass, from between 5 and "
        "25 Hz to between 150 and 800 Hz. SNRs are compared where both takes have one.",
        figures=[
            share("Same verdict with gain and polarity changed", same_verdict).at_least(100),
            share(
                "SNR within 1.5 dB after mild filtering",
                [abs(shift_db) < 1.5 for shift_db in shifts_db if shift_db is not None],
            ).at_least(100),
        ],
    )


def _rescaled_and_filtered(
    setting: Setting, record: Record, rng: Generator
) -> tuple[bool, float | None]:
    """Whether the verdict stays with another gain, and how far a filter moves the SNR."""
    audio = record.audio()[:TAKE].astype(np.float64)
    band = signal.butter(1, (rng.uniform(5, 25), rng.uniform(150, 800)), "band", fs=RATE_HZ)
    plain, rescaled, filtered = map(
        setting.assess, (audio, -(10 ** rng.uniform(-3, 3)) * audio, signal.lfilter(*band, audio))
    )
    if plain.snr_db is None or filtered.snr_db is None:
        return plain.verdict == rescaled.verdict, None
    return plain.verdict == rescaled.verdict, filtered.snr_db - plain.snr_db


def _at_every_rate(setting: Setting, record: Record, _: Generator) -> list[Assessment]:
    audio = record.audio()[:TAKE].astype(np.float64)
    return [
        setting.assess(signal.resample_poly(audio, rate_hz, RATE_HZ, padtype="line"), rate_hz)
        for rate_hz in _RATES_HZ
    ]
