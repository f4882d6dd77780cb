"""A few simulated examinations, judged by the real gate, so that no page starts empty."""

from dataclasses import dataclass, field

import numpy as np

from device_io.profiles import load_profile
from device_io.simulator import Heart, Scene, simulate
from qgate.evidence.formats.examination import Covariates
from qgate.evidence.recorder import DecisionRequest, Recorder
from qgate.evidence.view import view_log
from qgate.library import assess_recording
from qgate.service.daemon import Daemon
from qgate.service.demo.patch import PROFILE

_MISS_MM = (45, 25, 12)
"""How far the patch tends to be from the heart, as the operator follows the arrow."""


@dataclass(frozen=True)
class _Patient:
    covariates: Covariates
    operator: str
    rate_bpm: float
    background: float
    first_noises: dict[str, float] = field(default_factory=dict)
    """Noises that are present in the first take only."""


_PATIENTS = (
    _Patient(Covariates(sex="male", age_years=58, bmi=23.5), "demo-amara", 66, 0.04),
    _Patient(Covariates(sex="female", age_years=71, bmi=34.2), "demo-amara", 84, 0.24),
    _Patient(Covariates(sex="female", age_years=64, bmi=22.1), "demo-ben", 74, 0.05, {"hum": 2}),
    _Patient(Covariates(sex="male", age_years=77, bmi=29.0), "demo-ben", 61, 0.1, {"speech": 2}),
)


def make_history(daemon: Daemon) -> None:
    """Log the simulated examinations, unless the log has examinations already."""
    with view_log(daemon.state) as view:
        if any(view.examinations()):
            return
    for number, patient in enumerate(_PATIENTS, 1):
        _examine(daemon, patient, number)


def _examine(daemon: Daemon, patient: _Patient, number: int) -> None:
    ledger, protocol, actor = daemon.recorder.ledger, daemon.config.protocol, patient.operator
    profile, rng = load_profile(PROFILE), np.random.default_rng(number)
    opened = ledger.open_examination(protocol, f"DEMO-{number}", patient.covariates, actor=actor)
    noises = patient.first_noises
    for _site in protocol.sites:
        for attempt in range(protocol.max_tries):
            x_mm, y_mm = rng.normal(0, _MISS_MM[min(attempt, len(_MISS_MM) - 1)], 2)
            scene = Scene(
                profile.channels,
                profile.rate_hz,
                protocol.take_s,
                Heart(patient.rate_bpm),
                (x_mm, y_mm),
                patient.background,
                noises,
            )
            recording = profile.apply(simulate(scene, int(rng.integers(2**32))).recording)
            found = assess_recording(recording, daemon.policy, daemon.model)
            request = DecisionRequest(actor, examination=opened.id)
            Recorder(daemon.state).record(request, recording, found, daemon.policy, daemon.model)
            noises = {}
            if found.verdict == "pass":
                break
