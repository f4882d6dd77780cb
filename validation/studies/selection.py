"""Of six sensors, is the best one chosen, and how much does choosing gain?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from device_io.profiles import load_profile
from device_io.simulator.noises import rubbing, steady
from device_io.simulator.scene import heart_gain
from device_io.simulator.waves import log_uniform, unit_rms
from models.clip import centred
from models.corpus import RATE_HZ, Record
from models.devices import respond
from models.takes import TAKE, TAKE_S
from qgate.catalog.policy_files import load_policy
from qgate.gate.assessment import Assessment
from validation.figures import Chart, Section, rate
from validation.reference_snr import reference_snr_db
from validation.setting import Setting, passed
from validation.studies.pass_rates import threshold_curve

_LONGEST_DELAY = RATE_HZ // 200
_SOURCE_SPREAD_MM = 30


@dataclass(frozen=True)
class _Trial:
    person: str
    all_six: Assessment
    centre_alone: Assessment
    true_db: list[float]

    @property
    def chose_well(self) -> bool:
        chosen = self.all_six.selected_sensor
        return chosen is not None and self.true_db[int(chosen) - 1] >= max(self.true_db) - 1


def study(setting: Setting) -> Iterator[Section]:
    trials = setting.each(_trial, [record for record in setting.hearts() if _labelled(record)])
    best, centre = [t.all_six for t in trials], [t.centre_alone for t in trials]
    pass_db = load_policy(setting.policy).snr.pass_db
    audible = [(t.person, t.chose_well) for t in trials if max(t.true_db) >= pass_db]
    yield Section(
        title="Choosing among six sensors",
        method="No open multi-sensor recording exists, so these are mixtures: one real recording, "
        "given each sensor's own gain, filter, delay and simulated noise, on the six-sensor "
        "patch's layout. The true SNR is the reference implementation's, on the data set's own "
        "labels. Selecting no sensor counts as a miss, so the target is held only where the true "
        "best reaches 8 dB and there is a sensor worth selecting.",
        figures=[
            rate("Selected sensor within 1 dB of the true best", audible).at_least(98),
            rate("The same over all mixtures", [(t.person, t.chose_well) for t in trials]),
            rate("Passed with the best of six", [(t.person, passed(t.all_six)) for t in trials]),
            rate(
                "Passed with the centre sensor alone",
                [(t.person, passed(t.centre_alone)) for t in trials],
            ),
        ],
        chart=Chart(
            x_label="SNR threshold (dB)",
            y_label="Passed (%)",
            curves=[
                threshold_curve(setting, "Best of six", best),
                threshold_curve(setting, "Centre alone", centre),
            ],
        ),
    )


def _labelled(record: Record) -> bool:
    """Usable, and labelled all through one take, so that the truth can be measured."""
    covered_s = sum(end - start for start, end, _ in record.segments if end <= TAKE_S)
    return record.usable and covered_s > 0.9 * TAKE_S and record.segments[-1][1] >= TAKE_S


def _trial(setting: Setting, record: Record, rng: Generator) -> _Trial:
    positions_mm = [channel.position_mm or (0, 0) for channel in load_profile("patch-6").channels]
    source_mm = rng.normal(0, _SOURCE_SPREAD_MM, 2)
    heart = unit_rms(centred(record.audio())[:TAKE].astype(np.float64))
    sensors = [_sensor(heart_gain(at, source_mm) * heart, rng) for at in positions_mm]
    labels = [segment for segment in record.segments if segment[0] < TAKE_S]
    return _Trial(
        person=record.group,
        all_six=setting.assess(np.column_stack(sensors)),
        centre_alone=setting.assess(sensors[positions_mm.index((0, 0))]),
        true_db=[
            max(reference_snr_db(sensor, labels, (s, s + 10)) for s in range(TAKE_S - 9))
            for sensor in sensors
        ],
    )


def _sensor(heart: NDArray[np.float64], rng: Generator) -> NDArray[np.float64]:
    heard = np.roll(heart, rng.integers(_LONGEST_DELAY + 1))
    heard += log_uniform(rng, 0.1, 0.6) * steady(TAKE, RATE_HZ, rng)
    if rng.random() < 0.2:
        heard += log_uniform(rng, 0.1, 1) * rubbing(TAKE, RATE_HZ, rng)
    return log_uniform(rng, 0.1, 10) * respond(heard, RATE_HZ, rng)
