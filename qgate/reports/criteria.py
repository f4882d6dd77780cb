"""What a pass needs, each with its signed value and the threshold that was in force."""

from collections.abc import Iterator
from dataclasses import dataclass

from device_io.errors import InputError
from qgate.catalog.model_files import find_model
from qgate.gate.assessment import Sensor, Validity
from qgate.gate.model import Thresholds
from qgate.reports.decision import Decision
from qgate.reports.wording import ABSENT, number, sentence, words

_PARTS = {
    "score": ("Likeness to a heart", "The network's and the rhythm's evidence, joined"),
    "presence": ("Heart sound present", "The network's mean probability"),
    "agreement": ("Fits the segmentation", "As this sensor alone hears it"),
    "weaker_sound_db": ("Both sounds heard", "The SNR of the weaker of S1 and S2"),
    "clockwork": ("Unlike a clock", "The share of the sound that repeats exactly"),
}


@dataclass(frozen=True)
class Criterion:
    name: str
    meaning: str
    value: str
    threshold: str
    met: bool | None
    """None where it was not measured, or its threshold is not at hand."""


def criteria(decision: Decision) -> list[Criterion]:
    sensor = decision.foremost
    return [
        _undamaged(decision, sensor),
        *_validity(decision, sensor.validity if sensor else None),
        _cycles(decision),
        _snr(decision, sensor),
        *_witnesses(decision),
        *_timing(decision),
    ]


def _undamaged(decision: Decision, sensor: Sensor | None) -> Criterion:
    """A sensor lists the faults of the whole take, but only those in its window decide."""
    sensors = [sensor] if sensor else decision.assessment.sensors
    damage = {fault for each in sensors for fault in each.faults} - {"not_heart_sound"}
    reasons = {"flat" if why == "no_signal" else why for why in decision.assessment.reasons}
    found = sorted(map(words, damage & reasons))
    return Criterion(
        "Undamaged signal",
        "No flat line, dropout, clipping or hum",
        sentence(", ".join(found)) or "No fault",
        "No fault",
        not found,
    )


def _validity(decision: Decision, validity: Validity | None) -> Iterator[Criterion]:
    if validity is None:
        met = False if "unsegmentable" in decision.assessment.reasons else None
        yield Criterion(*_PARTS["score"], ABSENT, "A heartbeat", met)
        return
    if (thresholds := _thresholds(decision)) is None:
        yield Criterion(*_PARTS["score"], number(validity.score, 3), "Model not installed", None)
        return
    floors = [("score", thresholds.min_validity), *thresholds.floors.items()]
    for sign, bounds in (("≥", floors), ("≤", list(thresholds.ceilings.items()))):
        for part, bound in bounds:
            value = getattr(validity, part)
            form = (2, "dB") if part.endswith("_db") else (3, "")
            yield Criterion(
                *_PARTS.get(part, (sentence(words(part)), "")),
                number(value, *form),
                f"{sign} {bound:g} {form[1]}".strip(),
                value >= bound if sign == "≥" else value <= bound,
            )


def _thresholds(decision: Decision) -> Thresholds | None:
    try:
        return find_model(decision.entry.field("model", "manifest_sha256")).manifest.thresholds
    except InputError:
        return None


def _cycles(decision: Decision) -> Criterion:
    assessment, fewest = decision.assessment, decision.policy.window.min_cycles
    value, met = ABSENT, None
    if assessment.selected_sensor is not None:
        value, met = str(assessment.cycles), assessment.cycles >= fewest
    elif "too_few_cycles" in assessment.reasons:
        value, met = "Too few", False
    return Criterion("Heartbeats", "Complete cycles in the window", value, f"≥ {fewest}", met)


def _snr(decision: Decision, sensor: Sensor | None) -> Criterion:
    rules, snr_db = decision.policy.snr, sensor.snr_db if sensor else None
    return Criterion(
        "Signal-to-noise ratio",
        f"From {rules.low_hz:g} to {rules.high_hz:g} Hz",
        number(snr_db, 2, "dB"),
        f"≥ {rules.pass_db:g} dB",
        None if snr_db is None else snr_db >= rules.pass_db,
    )


def _witnesses(decision: Decision) -> Iterator[Criterion]:
    rules = decision.policy.witnesses
    for role in rules.required:
        witnesses = [each for each in decision.assessment.witnesses if each.role == role]
        best = max(witnesses, key=lambda w: (w.status == "agrees", w.agreement or 0), default=None)
        status, agreement = (best.status, best.agreement) if best else ("unchecked", None)
        yield Criterion(
            f"{sentence(words(role))} agrees",
            "The share of beats on which it agrees with the sound",
            sentence(status) if agreement is None else number(agreement, 3),
            f"≥ {rules.min_agreement:g}",
            None if status == "unchecked" else status == "agrees",
        )


def _timing(decision: Decision) -> Iterator[Criterion]:
    if (rules := decision.policy.timing) is None:
        return
    timing = decision.assessment.timing
    for name, sound, pass_db in (
        ("S1", timing.s1 if timing else None, rules.s1_pass_db),
        ("S2", timing.s2 if timing else None, rules.s2_pass_db),
    ):
        best = f"sensor {sound.best_sensor}" if sound and sound.best_sensor else "the best sensor"
        yield Criterion(
            f"{name} clear enough to time",
            f"Its peak against the noise, on {best}",
            number(sound.snr_db if sound else None, 2, "dB"),
            f"> {pass_db:g} dB",
            (sound.snr_db or 0) > pass_db if sound else None,
        )
