"""Gating one take of a study, and putting every challenge to it if it passes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soxr

from device_io.errors import InputError
from device_io.files import read_recording
from device_io.profiles import Profile
from device_io.recording import Recording
from qgate.evidence.formats.attachments import canonical_samples
from qgate.gate.assessment import Assessment, best_candidate
from qgate.qualification import challenges
from qgate.qualification.alterations import CONDITIONS, FAST_AND_SOFT, Alteration
from qgate.qualification.challenges import Challenge, GateVersion, Original, Trial
from qgate.qualification.sounds import RATE_HZ, Sounds
from qgate.reports.playback import playable_sensor
from qgate.reports.programme.takes import TakeSummary, summary_of

_TAKE_S = 15
_DRAWS = 3


def bad_day(others: Sounds) -> dict[str, Challenge]:
    """Every challenge, by the name of its figure. One that is drawn again adds `#` and a count."""
    alterations = {name: Alteration(**change) for name, change in CONDITIONS.items()}
    return {
        **{
            f"drowned / {level_db} dB{way}#{n}": challenges.SoundOver(others, level_db, dull, dull)
            for level_db in (10, 20)
            for way, dull in (("", False), (" through clothing", True))
            for n in range(_DRAWS)
        },
        **{
            f"altered / {k}": challenges.Altered(v)
            for k, v in (alterations | FAST_AND_SOFT).items()
        },
        "unchanged / another gain": challenges.another_gain,
        **{f"unchanged / {hz} Hz": challenges.AtSampleRate(hz) for hz in (1000, 5120)},
    }


@dataclass(frozen=True)
class TakeResult:
    summary: TakeSummary
    quality_score: float
    passed_against: bool | None
    sha256: str
    """Of its file, or else of its samples."""
    samples_sha256: str
    trials: Sequence[Trial]


@dataclass(frozen=True)
class TakeMeasurer:
    gate: GateVersion
    against: GateVersion | None
    challenges: Mapping[str, Challenge]
    profile: Profile | None = None
    rate_hz: float | None = None
    channels: str | None = None

    def __call__(
        self, job: tuple[Path | Recording | str, Mapping[str, object]]
    ) -> TakeResult | str:
        """Measure a source with its covariates. Text, given or returned, says why it cannot be."""
        source, covariates = job
        if isinstance(source, str):
            return source
        try:
            recording = self._read(source)
            found = self.gate.assess(recording)
            against = self.against.assess(recording).verdict == "pass" if self.against else None
        except (InputError, OSError) as error:
            return str(getattr(error, "strerror", None) or error)
        digest = hashlib.sha256(canonical_samples(recording)).hexdigest()
        return TakeResult(
            summary=summary_of(found, self.gate.policy, recording, covariates),
            quality_score=found.quality_score,
            passed_against=against,
            sha256=recording.origin.file_sha256[0] if isinstance(source, Path) else digest,
            samples_sha256=digest,
            trials=self._trials(recording, found, digest) if found.verdict == "pass" else (),
        )

    def sound(self, source: Path | Recording, trial: Trial | None) -> bytes:
        """What the gate heard best in a take, or in one of its trials, for a page's player.

        It is empty where there is nothing to hear.
        """
        recording = self._read(source)
        found = self.gate.assess(recording)
        if trial:
            rng = challenges.generator_for(trial.take, trial.challenge)
            again = self.challenges[trial.challenge](_original(recording, found, trial.take), rng)
            recording = again.recording if again else recording
            found = self.gate.assess(recording)
        start, end = (round(at_s * recording.rate_hz) for at_s in found.window_s or (0, _TAKE_S))
        window = replace(recording, samples=recording.samples[start:end])
        best = best_candidate(found) or next(iter(found.sensors), None)
        return playable_sensor(window, best.name) if best and window.samples.size else b""

    def _read(self, source: Path | Recording) -> Recording:
        if isinstance(source, Recording):
            return self.profile.apply(source) if self.profile else source
        return read_recording(
            source, rate_hz=self.rate_hz, channels=self.channels, profile=self.profile
        )

    def _trials(self, recording: Recording, found: Assessment, name: str) -> list[Trial]:
        """There are none if the stretch fails as it is, since every challenge would seem caught."""
        if not self.challenges:
            return []
        take, gate = _original(recording, found, name), _by_sound_alone(self.gate)
        if gate.assess(take.with_samples(take.samples)).verdict != "pass":
            return []
        against = _by_sound_alone(self.against) if self.against else None
        return list(challenges.trials_of(take, self.challenges, gate, against))


def _original(recording: Recording, found: Assessment, name: str) -> Original:
    """The heart-sound sensors at 2 kHz, for 15 s or more that hold the selected window."""
    first_s, last_s = found.window_s or (0, 0)
    start_s = max(min(first_s, recording.duration_s - _TAKE_S), 0)
    end_s = max(last_s, start_s + _TAKE_S)
    columns = [n for n, channel in enumerate(recording.channels) if channel.role == "pcg"]
    start, end = (round(at_s * recording.rate_hz) for at_s in (start_s, end_s))
    samples = np.nan_to_num(
        recording.samples[start:end, columns].astype(np.float64), posinf=0, neginf=0
    )
    return Original(
        name=name,
        person="",
        samples=soxr.resample(samples - samples.mean(axis=0), recording.rate_hz, RATE_HZ),
        channels=tuple(recording.channels[n] for n in columns),
        segments=[
            (from_s - start_s, to_s - start_s, state)
            for from_s, to_s, state in found.segments
            if first_s <= from_s and to_s <= last_s
        ],
        best_sensor=[sensor.name for sensor in found.sensors].index(found.selected_sensor or ""),
        eligible=[n for n, sensor in enumerate(found.sensors) if sensor.eligible],
    )


def _by_sound_alone(gate: GateVersion) -> GateVersion:
    """A challenge has no ECG or pulse, so a policy that required one would fail them all."""
    witnesses = gate.policy.witnesses.model_copy(update={"required": ()})
    return replace(gate, policy=gate.policy.model_copy(update={"witnesses": witnesses}))
