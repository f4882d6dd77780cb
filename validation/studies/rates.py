"""Does the sample rate, the gain or a mild filter change anything?"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import signal

from models.corpus import RATE_HZ, Record
from qgate.gate.assessment import Assessment
from qgate.qualification.challenges import AtSampleRate, another_gain
from validation.figures import Figure, Section, rate
from validation.material import original
from validation.setting import Setting

_RATES_HZ = (1000, 2000, 4000, 5120, 8000, 44100)


def study(setting: Setting) -> Iterator[Section]:
    trials = setting.each(_at_every_rate, setting.hearts()[::3])
    same = [(person, len({found.verdict for found in trial}) == 1) for person, trial in trials]
    spreads_db = [
        (person, round(float(np.ptp(figures_db)), 2))
        for person, trial in trials
        if (figures_db := [found.snr_db for found in trial if found.snr_db is not None])
    ]
    yield Section(
        title="Sample rates",
        method="The first 15 s of every third recording, resampled by SciPy to 1, 2, 4, 5.12, 8 "
        "and 44.1 kHz. The sources are at 2 kHz, so the faster copies hold nothing above 1 kHz.",
        figures=[
            rate("Same verdict at all six rates", same).at_least(99),
            rate("SNR within 0.5 dB at all six", [(p, db <= 0.5) for p, db in spreads_db]).at_least(
                99
            ),
            Figure(
                label="Widest spread of the SNR over the six rates",
                value=max(db for _, db in spreads_db),
                unit=" dB",
                basis=f"{len(spreads_db)} recordings",
            ).at_most(0.5),
        ],
    )

    changed = setting.each(_rescaled_and_filtered, setting.hearts()[1::3])
    same = [(person, is_same) for person, is_same, _ in changed]
    yield Section(
        title="Gain, polarity and mild filtering",
        method="The first 15 s of another third of the recordings. The gain is from -60 to +60 dB, "
        "with the polarity reversed. The filter is a first-order band-pass, from between 5 and "
        "25 Hz to between 150 and 800 Hz. SNRs are compared where both takes have one.",
        figures=[
            rate("Same verdict with gain and polarity changed", same).at_least(100),
            rate(
                "SNR within 1.5 dB after mild filtering",
                [(person, abs(db) < 1.5) for person, _, db in changed if db is not None],
            ).at_least(100),
        ],
    )


def _rescaled_and_filtered(
    setting: Setting, record: Record, rng: Generator
) -> tuple[str, bool, float | None]:
    """The person, whether the verdict stays with another gain, and how far a filter moves SNR."""
    take = original(record)
    band = signal.butter(1, (rng.uniform(5, 25), rng.uniform(150, 800)), "band", fs=RATE_HZ)
    rescaled = another_gain(take, rng).recording.samples
    plain, louder, filtered = map(
        setting.assess, (take.samples, rescaled, signal.lfilter(*band, take.samples, axis=0))
    )
    if plain.snr_db is None or filtered.snr_db is None:
        return take.person, plain.verdict == louder.verdict, None
    return take.person, plain.verdict == louder.verdict, filtered.snr_db - plain.snr_db


def _at_every_rate(
    setting: Setting, record: Record, rng: Generator
) -> tuple[str, list[Assessment]]:
    take = original(record)
    copies = (AtSampleRate(rate_hz)(take, rng).recording for rate_hz in _RATES_HZ)
    return take.person, [setting.assess(copy.samples, copy.rate_hz) for copy in copies]
