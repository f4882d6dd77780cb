"""A decision's figures and particulars, worded for its page."""

from collections.abc import Iterator
from dataclasses import dataclass

from device_io.errors import InputError
from qgate.catalog.model_files import find_model
from qgate.evidence.formats.decision import SignedDecision
from qgate.gate.assessment import Band, Sensor, Timing, Validity, WitnessStatus, best_candidate
from qgate.gate.model import Thresholds
from qgate.reports.wording import (
    ABSENT,
    Cell,
    Table,
    Tone,
    count,
    moment,
    number,
    percent,
    sentence,
    span,
    words,
)

_MET = {
    True: Cell("Met", tone="good"),
    False: Cell("Not met", tone="poor"),
    None: Cell("Not judged", tone="plain"),
}
_BANDS: dict[Band, Tone] = {"good": "good", "moderate": "fair", "poor": "poor"}
_REFERENCE_TONES: dict[WitnessStatus, Tone] = {"agrees": "good", "unchecked": "plain"}

_PARTS = {
    "score": ("Likeness to a heart", "The network's and the rhythm's evidence, joined"),
    "presence": ("Heart sound present", "The network's mean probability"),
    "agreement": ("Fits the segmentation", "As this sensor alone hears it"),
    "weaker_sound_db": ("Both sounds heard", "The SNR of the weaker of S1 and S2"),
    "clockwork": ("Unlike a clock", "The share of the sound that repeats exactly"),
}


def headline(decision: SignedDecision) -> dict[str, str]:
    assessment = decision.assessment
    return {
        "Best sensor": assessment.selected_sensor or "None",
        "Signal to noise": number(assessment.snr_db, 2, "dB"),
        "Window": span(assessment.window_s),
        "Heart rate": number(assessment.heart_rate_bpm, 0, "bpm"),
        "Quality score": number(assessment.quality_score, 2),
    }


def criteria_table(decision: SignedDecision) -> Table:
    note = "No sensor could be measured."
    if sensor := best_candidate(decision.assessment):
        role = "" if decision.assessment.selected_sensor else ", which came closest"
        note = f"For sensor {sensor.name}{role}, over {span(sensor.window_s)}. A pass needs all."
    rows: list[list[Cell | str]] = [
        [Cell(each.name, each.meaning), _MET[each.met], each.value, each.threshold]
        for each in criteria(decision)
    ]
    return Table("Criteria", ["Criterion", "Result", "Value", "Needed"], rows, note, labels=2)


def sensor_status(sensor: Sensor) -> Cell:
    """A sensor's band, or what kept it from having one."""
    faults = sentence(", ".join(map(words, sensor.faults)))
    if faults and not sensor.eligible:
        return Cell("Unusable", faults, "poor")
    return Cell(sentence(sensor.band), faults, _BANDS[sensor.band])


def sensor_table(decision: SignedDecision) -> Table:
    selected = decision.assessment.selected_sensor
    rows: list[list[Cell | str]] = [
        [
            Cell(each.name, "Selected" if each.name == selected else ""),
            sensor_status(each),
            number(each.snr_db, 2, "dB"),
            span(each.window_s),
        ]
        for each in decision.assessment.sensors
    ]
    return Table("Every sensor", ["Sensor", "Signal", "SNR", "Best window"], rows, labels=2)


def reference_table(decision: SignedDecision) -> Table:
    rows: list[list[Cell | str]] = [
        [
            Cell(sentence(words(each.role)), f"Channel {each.channel}" if each.channel else ""),
            Cell(sentence(each.status), tone=_REFERENCE_TONES.get(each.status, "fair")),
            "Yes" if each.role in decision.policy.witnesses.required else "No",
            *map(percent, (each.agreement, each.s1_share, each.s2_share)),
            number(each.rate_bpm, 0, "bpm"),
        ]
        for each in decision.assessment.witnesses
    ]
    header = ["Signal", "Status", "Required", "Beats agreed", "S1 in time", "S2 in time", "Rate"]
    note = "Whether an ECG or a pulse bears out the segmentation, in the selected window."
    return Table("ECG and pulse", header, rows, note, labels=3)


def interval_table(timing: Timing | None) -> Table:
    found = timing.intervals if timing else None
    named = (
        {"R to S1": found.r_to_s1, "R to S2": found.r_to_s2, "S1 to S2": found.s1_to_s2}
        if found
        else {}
    )
    rows = [
        [name, *(number(1000 * s, 0, "ms") for s in (each.median_s, each.iqr_s)), str(each.beats)]
        for name, each in named.items()
        if each
    ]
    header = ["Interval", "Median", "Interquartile range", "Beats"]
    return Table("Time intervals", header, rows, "Measurements, and not findings.")


def particulars(decision: SignedDecision) -> dict[str, str | None]:
    entry, origin = decision.entry, decision.recording.origin
    source = [origin.kind, origin.format, origin.lossy and "lossy", origin.cut_off and "cut off"]
    rate = f"{decision.recording.rate_hz:,g} Hz"
    bench = decision.bench
    software = dict(decision.software)
    platform = software.pop("platform", ABSENT)
    return {
        "Operator": entry.actor,
        "Source": sentence(", ".join(str(each) for each in source if each)),
        "Recording": f"{count(len(decision.recording.channels), 'channel')}, "
        f"{number(decision.recording.duration_s, 1, 's')} at {rate}",
        "Device": origin.profile.name if origin.profile else "Not named",
        "Hardware": "; ".join(map(str, origin.device.instruments)) if origin.device else None,
        "Bench test": f"{sentence(bench.verdict)}, {moment(bench.time)}" if bench else None,
        "Policy": f"{decision.policy.name} {decision.policy.version}",
        "Model": f"{decision.model.name} {decision.model.version}",
        "Software": f"qgate {software.pop('qgate', ABSENT)} on {platform}, with "
        + ", ".join(f"{name} {version}" for name, version in software.items()),
    }


def identifiers(decision: SignedDecision) -> dict[str, str | None]:
    entry, profile = decision.entry, decision.recording.origin.profile
    return {
        "Record": entry.id,
        "Log": entry.position.origin,
        "Examination": entry.examination,
        "Bench test": decision.bench.record_id if decision.bench else None,
        **{sentence(name): digest for name, digest in entry.digests.items()},
        "Network": decision.model.sha256,
        "Manifest": decision.model.manifest_sha256,
        "Profile": profile.sha256 if profile else None,
    }


@dataclass(frozen=True)
class Criterion:
    name: str
    meaning: str
    value: str
    threshold: str
    met: bool | None
    """None where it was not measured, or its threshold is not at hand."""


def criteria(decision: SignedDecision) -> list[Criterion]:
    sensor = best_candidate(decision.assessment)
    return [
        _undamaged(decision, sensor),
        *_validity(decision, sensor.validity if sensor else None),
        _cycles(decision),
        _snr(decision, sensor),
        *_witnesses(decision),
        *_timing(decision),
    ]


def _undamaged(decision: SignedDecision, sensor: Sensor | None) -> Criterion:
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


def _validity(decision: SignedDecision, validity: Validity | None) -> Iterator[Criterion]:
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


def _thresholds(decision: SignedDecision) -> Thresholds | None:
    try:
        return find_model(decision.model.manifest_sha256).manifest.thresholds
    except InputError:
        return None


def _cycles(decision: SignedDecision) -> Criterion:
    assessment, fewest = decision.assessment, decision.policy.window.min_cycles
    value, met = ABSENT, None
    if assessment.selected_sensor is not None:
        value, met = str(assessment.cycles), assessment.cycles >= fewest
    elif "too_few_cycles" in assessment.reasons:
        value, met = "Too few", False
    return Criterion("Heartbeats", "Complete cycles in the window", value, f"≥ {fewest}", met)


def _snr(decision: SignedDecision, sensor: Sensor | None) -> Criterion:
    rules, snr_db = decision.policy.snr, sensor.snr_db if sensor else None
    return Criterion(
        "Signal-to-noise ratio",
        f"From {rules.low_hz:g} to {rules.high_hz:g} Hz",
        number(snr_db, 2, "dB"),
        f"≥ {rules.pass_db:g} dB",
        None if snr_db is None else snr_db >= rules.pass_db,
    )


def _witnesses(decision: SignedDecision) -> Iterator[Criterion]:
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


def _timing(decision: SignedDecision) -> Iterator[Criterion]:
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
