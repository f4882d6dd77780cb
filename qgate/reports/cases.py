"""Gathers what a report shows: a record, its attachments, and the result of each check on them.

The checks are those of `qgate.evidence.verification`. Here a failed one becomes a result instead of
an exception, because the report must show it.
"""

import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

import numpy as np
import soxr
from scipy.io import wavfile

from device_io.errors import InputError
from qgate.evidence.amendments import Standing, Standings
from qgate.evidence.errors import VerificationError
from qgate.evidence.examination import CLOSED, OPENED, Examination, Summary
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import CORRECTION, VOID, Entry, record_id
from qgate.evidence.formats.events import CLOCK_STEPPED, FAILED_TAKES, ClockStep, FailedTake
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.recorder import standing_in
from qgate.evidence.storage.rows import Query, Row
from qgate.evidence.verification.bundle import Bundle
from qgate.evidence.verification.entry import require_uncompromised, verify_record
from qgate.evidence.verification.reader import LogReader
from qgate.reports.wording import moment, sentence, words

SIGNATURE, PROOF = "Signature", "Place in the log"

_PLAYBACK_HZ = 8000
"""The lowest rate that all browsers decode."""
_PLAYBACK_PEAK = 0.9
_PLAYBACK_S = 60


@dataclass(frozen=True)
class EvidenceCheck:
    name: str
    result: Literal["verified", "failed", "differs", "erased", "not_checked"]
    detail: str


@dataclass(frozen=True)
class Case:
    """One record with its checks and attachments."""

    id: str
    entry: Entry | None
    """None if its signature fails, so that no report can show what it says."""
    checks: tuple[EvidenceCheck, ...]
    held: Mapping[str, bytes] = field(default_factory=dict)
    """The attachments that are available and have verified, by name."""
    amendments: tuple[Entry, ...] = ()
    """The voids and corrections that cover it."""
    clock_step: ClockStep | None = None
    """Set if the log had shown a later time before this record's."""

    @property
    def standing(self) -> Standing:
        return Standings(self.amendments).of(self.entry) if self.entry else Standing(None)

    @property
    def faults(self) -> list[str]:
        return [check.detail for check in self.checks if check.result == "failed"]

    @property
    def patient(self) -> dict[str, str | None]:
        """The subject and covariates as text. The library stores covariates of any name or type."""
        values = json.loads(self.held["covariates"])["values"] if "covariates" in self.held else {}
        known = {sentence(words(name)): str(value) for name, value in values.items()}
        known.pop("Subject", None)
        return {"Subject": self.standing.subject, **known}

    @property
    def stand_in_sensor(self) -> str | None:
        """Where no sensor was selected, the one to listen to: the most like a heart."""
        if self.entry is None or "audio" in self.held or not self.held.get("samples"):
            return None
        sensors = SignedDecision(self.entry).assessment.sensors
        best = max(sensors, key=lambda s: s.validity.score if s.validity else -1, default=None)
        return best.name if best else None

    @property
    def audible(self) -> bytes:
        """The audio, or else the start of the stand-in sensor's samples, for browsers.

        It is 16-bit WAV at full volume, and is not the signed file.
        """
        if self.entry and (sensor := self.stand_in_sensor):
            recording = SignedDecision(self.entry).with_samples(self.held["samples"])
            column = [channel.name for channel in recording.channels].index(sensor)
            rate_hz = recording.rate_hz
            samples = recording.samples[: round(_PLAYBACK_S * rate_hz), column].astype(float)
            samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0)
            samples /= np.abs(samples).max() or 1
        else:
            rate_hz, samples = wavfile.read(io.BytesIO(self.held["audio"]))
        sound = soxr.resample(samples - samples.mean(), rate_hz, _PLAYBACK_HZ)
        sound *= _PLAYBACK_PEAK / (np.abs(sound).max(initial=0) or 1)
        file = io.BytesIO()
        wavfile.write(file, _PLAYBACK_HZ, np.round(sound * np.iinfo(np.int16).max).astype("<i2"))
        return file.getvalue()

    def with_samples(self, source: LogReader | Bundle) -> "Case":
        """Read the samples again from the case's source, if they verified there."""
        verified = any((c.name, c.result) == ("Samples", "verified") for c in self.checks)
        if self.entry is None or not verified:
            return self
        return replace(
            self, held={**self.held, "samples": source.attachment(self.entry, "samples")}
        )

    def without_samples(self) -> "Case":
        return replace(self, held={k: v for k, v in self.held.items() if k != "samples"})


@dataclass(frozen=True)
class ExaminationCase:
    """An examination's opening record, its tries and its closing record, each as a `Case`."""

    opened: Case
    tries: tuple[Case, ...]
    """Without their samples, which together may not fit in memory."""
    closed: Case | None
    failed_takes: tuple[Entry, ...] = ()
    """The device faults and abandoned takes, which are not tries."""

    @property
    def id(self) -> str:
        return self.opened.id

    @property
    def standing(self) -> Standing:
        return self.opened.standing

    @property
    def clock_step(self) -> ClockStep | None:
        cases = [self.opened, *self.tries, *filter(None, [self.closed])]
        return next((case.clock_step for case in cases if case.clock_step), None)

    @property
    def summary(self) -> Summary | None:
        """The signed summary, or else one of the tries so far. None if a signature fails."""
        if self.closed:
            return self.closed.entry.details(Summary) if self.closed.entry else None
        decisions = tuple(each.entry for each in self.tries if each.entry)
        if self.opened.entry is None or len(decisions) < len(self.tries):
            return None
        return Examination(self.opened.entry, decisions).summary

    @property
    def faults(self) -> list[str]:
        cases = [self.opened, *self.tries, *filter(None, [self.closed])]
        sites = summary.sites if (summary := self.summary) else ()
        listed = {record for site in sites for record in site.records}
        return [
            *(f"Record {case.id[:12]}. {fault}" for case in cases for fault in case.faults),
            *(
                f"Record {missing[:12]} is in the signed summary, but is missing from the log."
                for missing in sorted(listed - {each.id for each in self.tries})
            ),
        ]


def decision_case(log: LogReader, record: str, trusted: Sequence[PublicKey]) -> Case:
    return _require_decision(_from_row(log, _find_row(log, record), trusted))


def examination_case(log: LogReader, record: str, trusted: Sequence[PublicKey]) -> ExaminationCase:
    first = _find_row(log, record, "no_examination")
    rows = [first, *log.rows.search(Query(examination=first.id, first=first.position + 1))]
    own = (row for row in rows if row.kind not in (VOID, CORRECTION))
    case = _examination(record, ((row.kind, _from_row(log, row, trusted)) for row in own))
    if case.faults:
        return case
    last = case.closed.entry.index if case.closed and case.closed.entry else None
    during = (log.entries(Query(kind=k, first=first.position, last=last)) for k in FAILED_TAKES)
    return _with_failed_takes(case, chain.from_iterable(during))


def case_in_log(
    log: LogReader, record: str, trusted: Sequence[PublicKey]
) -> Case | ExaminationCase:
    """The decision or the examination that this id names."""
    is_examination = _find_row(log, record).kind == OPENED
    return (examination_case if is_examination else decision_case)(log, record, trusted)


def case_in_bundle(bundle: Bundle, record: str) -> Case | ExaminationCase:
    entry = bundle.find(record)
    record_ids, kinds = (entry.examination or entry.id,), (CLOCK_STEPPED, *FAILED_TAKES)
    related = [
        each
        for each in bundle.entries()
        if each.examination in record_ids or each.amends in record_ids or each.kind in kinds
    ]

    def case_of(each: Entry) -> Case:
        return _in_context(_from_bundle(bundle, each), each, related)

    if entry.kind != OPENED:
        return _require_decision(case_of(entry))
    own = ((each.kind, case_of(each)) for each in related if each.examination)
    return _with_failed_takes(_examination(record, own), related)


def lone_case(envelope: bytes, trusted: Sequence[PublicKey]) -> Case:
    """The case of a record that came without its log, so only its signature is checked."""
    try:
        entry = verify_record(envelope, trusted)
    except VerificationError as fault:
        return Case(record_id(envelope), None, (_failed(SIGNATURE, fault),))
    names = [PROOF, *map(sentence, entry.attachments)]
    absent = (
        EvidenceCheck(name, "not_checked", "The record came without its log.") for name in names
    )
    return _require_decision(Case(entry.id, entry, (_signed_by(entry), *absent)))


def _find_row(log: LogReader, record: str, code: str = "no_record") -> Row:
    try:
        return log.rows.at(log.find(record).index)
    except InputError as error:
        raise InputError(code, error.message) from error
    except VerificationError as fault:
        if fault.entry is None:
            raise
        return log.rows.at(fault.entry)


def _from_row(log: LogReader, row: Row, trusted: Sequence[PublicKey]) -> Case:
    try:
        log.chain.require_trusted(trusted)
        entry = log.chain.open(row.position, row.envelope)
        require_uncompromised(entry)
    except VerificationError as fault:
        return Case(row.id, None, (_failed(SIGNATURE, fault),))
    made, held = [_signed_by(entry), _check_proof(log, row, entry)], {}
    for name in entry.attachments:
        check, content = _check_attachment(log, entry, name)
        made.append(check)
        if content is not None:
            held[name] = content
    case = Case(entry.id, entry, tuple(made), held)
    try:
        steps = log.entries(Query(kind=CLOCK_STEPPED, last=entry.index))
        return _in_context(case, entry, [*standing_in(log, entry).amendments, *steps])
    except VerificationError as fault:
        return replace(case, checks=(*made, _failed("Related entries", fault)))


def _in_context(case: Case, entry: Entry, related: Sequence[Entry]) -> Case:
    """Add what other entries say of this one: its amendments, and a clock that was behind."""
    earlier = (e for e in related if e.kind == CLOCK_STEPPED and e.index < entry.index)
    steps = (each.details(ClockStep) for each in earlier)
    return replace(
        case,
        amendments=Standings(related).of(entry).amendments,
        clock_step=next((step for step in steps if entry.time < step.from_time), None),
    )


def _with_failed_takes(case: ExaminationCase, entries: Iterable[Entry]) -> ExaminationCase:
    failed = (each for each in entries if each.kind in FAILED_TAKES and not each.compromised)
    own = (each for each in failed if each.details(FailedTake).examination == case.id)
    return replace(case, failed_takes=tuple(sorted(own, key=lambda each: each.index)))


def _from_bundle(bundle: Bundle, entry: Entry) -> Case:
    made = [_signed_by(entry), _proved(entry, bundle.findings.checkpoint.size)]
    held = {}
    for name in entry.attachments:
        try:
            held[name] = bundle.attachment(entry, name)
        except InputError as error:
            made.append(
                EvidenceCheck(sentence(name), "erased", "The log records the erasure.")
                if error.code == "erased"
                else EvidenceCheck(sentence(name), "not_checked", "Left out of this export.")
            )
        else:
            made.append(_attached(entry, name))
    return Case(entry.id, entry, tuple(made), held)


def _check_proof(log: LogReader, row: Row, entry: Entry) -> EvidenceCheck:
    try:
        row.require_copy_of(entry)
        log.proof(entry, head := log.checkpoint())
    except VerificationError as fault:
        return _failed(PROOF, fault)
    return _proved(entry, head.size)


def _check_attachment(
    log: LogReader, entry: Entry, name: str
) -> tuple[EvidenceCheck, bytes | None]:
    try:
        if erasure := log.erasure_of(entry, name):
            detail = f"By entry {erasure.index}, {moment(erasure.time)}."
            return EvidenceCheck(sentence(name), "erased", detail), None
        return _attached(entry, name), log.attachment(entry, name)
    except VerificationError as fault:
        return _failed(sentence(name), fault), None


def _failed(name: str, fault: VerificationError) -> EvidenceCheck:
    return EvidenceCheck(name, "failed", f"{sentence(fault.message)}.")


def _signed_by(entry: Entry) -> EvidenceCheck:
    return EvidenceCheck(SIGNATURE, "verified", f"Ed25519, by key {entry.key_id[:16]}.")


def _proved(entry: Entry, size: int) -> EvidenceCheck:
    detail = f"Entry {entry.index}, proved against the signed checkpoint of {size:,} entries."
    return EvidenceCheck(PROOF, "verified", detail)


def _attached(entry: Entry, name: str) -> EvidenceCheck:
    detail = f"SHA-256 {entry.digests[name][:16]}, as signed."
    return EvidenceCheck(sentence(name), "verified", detail)


def _require_decision(case: Case) -> Case:
    if case.entry and case.entry.kind != "decision":
        raise InputError(
            "no_record",
            f"Record {case.id} is of kind {case.entry.kind}, which has no report. Give the id of "
            "a decision or of an examination, as `qgate log list` prints them.",
        )
    return case


def _examination(record: str, cases: Iterable[tuple[str, Case]]) -> ExaminationCase:
    """Sort cases by kind. Each comes with its row's kind, to use if its signature fails."""
    by_kind: dict[str, list[Case]] = {OPENED: [], CLOSED: [], "decision": []}
    for filed_as, case in cases:
        kind = case.entry.kind if case.entry else filed_as
        by_kind.get(kind, by_kind["decision"]).append(case.without_samples())
    if not by_kind[OPENED]:
        raise InputError("no_examination", f"Record {record} is no examination. Check the id.")
    closed = next(iter(by_kind[CLOSED]), None)
    return ExaminationCase(by_kind[OPENED][0], tuple(by_kind["decision"]), closed)
