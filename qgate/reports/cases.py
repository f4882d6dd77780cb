"""All that a report rests on: entries, what is kept beside them, and the checks on both."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from device_io.errors import InputError
from qgate.evidence.audit.bundle import Bundle
from qgate.evidence.audit.reader import LogReader
from qgate.evidence.audit.record import verify_record
from qgate.evidence.errors import VerificationError
from qgate.evidence.examination import Examination
from qgate.evidence.formats.entry import Entry, record_id
from qgate.evidence.formats.examination import CLOSED, OPENED, Summary
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.storage.rows import Query, Row
from qgate.reports import checks
from qgate.reports.checks import Check
from qgate.reports.playback import audible
from qgate.reports.wording import sentence, words


@dataclass(frozen=True)
class Case:
    id: str
    entry: Entry | None
    """None when its signature fails: nothing that it says is then repeated."""
    checks: tuple[Check, ...]
    held: Mapping[str, bytes] = field(default_factory=dict)
    """The attachments that are at hand and are the signed ones."""

    @property
    def faults(self) -> list[str]:
        return [check.detail for check in self.checks if check.result == "failed"]

    @property
    def patient(self) -> dict[str, str | None]:
        """Covariates from a library's caller may be of any name and type."""
        values = json.loads(self.held["covariates"])["values"] if "covariates" in self.held else {}
        known = {sentence(words(name)): str(value) for name, value in values.items()}
        known.pop("Subject", None)
        return {"Subject": self.entry.subject if self.entry else None, **known}

    @property
    def audible(self) -> bytes:
        return audible(self.held["audio"])

    def with_samples(self, source: LogReader | Bundle) -> "Case":
        """Read again from where this case came, if they were found sound there."""
        sound = any((c.name, c.result) == ("Samples", "verified") for c in self.checks)
        if self.entry is None or not sound:
            return self
        return replace(
            self, held={**self.held, "samples": source.attachment(self.entry, "samples")}
        )

    def without_samples(self) -> "Case":
        return replace(self, held={k: v for k, v in self.held.items() if k != "samples"})


@dataclass(frozen=True)
class ExaminationCase:
    opened: Case
    tries: tuple[Case, ...]
    """Without their samples, which together may not fit in memory."""
    closed: Case | None

    @property
    def id(self) -> str:
        return self.opened.id

    @property
    def summary(self) -> Summary | None:
        """None when it would rest on an entry that cannot be believed."""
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
    return _examination(record, ((row.kind, _from_row(log, row, trusted)) for row in rows))


def case_in_log(
    log: LogReader, record: str, trusted: Sequence[PublicKey]
) -> Case | ExaminationCase:
    """Whichever of the two this id names."""
    is_examination = _find_row(log, record).kind == OPENED
    return (examination_case if is_examination else decision_case)(log, record, trusted)


def case_in_bundle(bundle: Bundle, record: str) -> Case | ExaminationCase:
    entry = bundle.find(record)
    if entry.kind != OPENED:
        return _require_decision(_from_bundle(bundle, entry))
    entries = [each for each in bundle.entries() if each.examination == entry.id]
    return _examination(record, ((each.kind, _from_bundle(bundle, each)) for each in entries))


def lone_case(envelope: bytes, trusted: Sequence[PublicKey]) -> Case:
    """Of a record that came without its log."""
    try:
        entry = verify_record(envelope, trusted)
    except VerificationError as fault:
        return Case(record_id(envelope), None, (checks.failed(checks.SIGNATURE, fault),))
    names = [checks.PROOF, *map(sentence, entry.attachments)]
    absent = (Check(name, "not_checked", "The record came without its log.") for name in names)
    return _require_decision(Case(entry.id, entry, (checks.signed_by(entry), *absent)))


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
        entry = checks.open_signed(log, row, trusted)
    except VerificationError as fault:
        return Case(row.id, None, (checks.failed(checks.SIGNATURE, fault),))
    made, held = [checks.signed_by(entry), checks.check_proof(log, row, entry)], {}
    for name in entry.attachments:
        check, content = checks.check_attachment(log, entry, name)
        made.append(check)
        if content is not None:
            held[name] = content
    return Case(entry.id, entry, tuple(made), held)


def _from_bundle(bundle: Bundle, entry: Entry) -> Case:
    made = [checks.signed_by(entry), checks.proved(entry, bundle.findings.checkpoint.size)]
    held = {}
    for name in entry.attachments:
        try:
            held[name] = bundle.attachment(entry, name)
        except InputError as error:
            made.append(
                Check(sentence(name), "erased", "The log records the erasure.")
                if error.code == "erased"
                else Check(sentence(name), "not_checked", "Left out of this export.")
            )
        else:
            made.append(checks.attached(entry, name))
    return Case(entry.id, entry, tuple(made), held)


def _require_decision(case: Case) -> Case:
    if case.entry and case.entry.kind != "decision":
        raise InputError(
            "no_record",
            f"Record {case.id} is of kind {case.entry.kind}, which has no report. Give the id of "
            "a decision or of an examination, as `qgate log list` prints them.",
        )
    return case


def _examination(record: str, cases: Iterable[tuple[str, Case]]) -> ExaminationCase:
    """Each case comes with the kind that it is filed under, for when its own cannot be read."""
    by_kind: dict[str, list[Case]] = {OPENED: [], CLOSED: [], "decision": []}
    for filed_as, case in cases:
        kind = case.entry.kind if case.entry else filed_as
        by_kind.get(kind, by_kind["decision"]).append(case.without_samples())
    if not by_kind[OPENED]:
        raise InputError("no_examination", f"Record {record} is no examination. Check the id.")
    closed = next(iter(by_kind[CLOSED]), None)
    return ExaminationCase(by_kind[OPENED][0], tuple(by_kind["decision"]), closed)
