"""Takes from a state folder or from bundles. Nothing is counted until its source has verified."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from device_io.errors import InputError
from qgate.evidence.audit.bundle import open_bundle
from qgate.evidence.audit.history import Findings, Trust
from qgate.evidence.audit.log import Progress, verify_database
from qgate.evidence.audit.reader import LogReader
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import Erasure
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State
from qgate.reports.programme.figures import Filter, Source
from qgate.reports.programme.takes import UNKNOWN, Take, take_of

EVERYTHING = Filter()

Attachments = Callable[[Entry, str], bytes]


@dataclass
class Takes:
    """Each decision once, however many of the sources hold it."""

    filter: Filter
    sources: list[Source] = field(default_factory=list)
    _takes: dict[tuple[str, int], Take] = field(default_factory=dict)
    _ids: dict[tuple[str, int], str] = field(default_factory=dict)
    _erased: set[tuple[str, int]] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.filter.since and self.filter.until and self.filter.until <= self.filter.since:
            raise InputError("bad_time", "The period ends before it starts. Swap its two ends.")

    def in_order(self) -> list[Take]:
        """An erasure in a later bundle reaches the covariates that an earlier one still has."""
        return [
            replace(take, sex=UNKNOWN, bmi=None) if place in self._erased else take
            for place, take in sorted(self._takes.items())
        ]

    def add(self, name: str, found: Findings, entries: Iterable[Entry], read: Attachments) -> None:
        decisions, distrusted, with_covariates = 0, 0, False
        for entry in entries:
            place = entry.position.origin, entry.index
            if entry.kind == "erasure":
                self._erased.update((place[0], index) for index in entry.details(Erasure).entries)
            if entry.kind != "decision" or not self._wants(entry):
                continue
            if any(entry.index in run for run in found.distrusted):
                distrusted += 1
                continue
            if self._ids.setdefault(place, entry.id) != entry.id:
                raise VerificationError(
                    "rewritten", "another bundle of this log has a different one", entry.index
                )
            covariates = _covariates(entry, read)
            if covariates or place not in self._takes:
                self._takes[place] = take_of(entry, covariates)
            decisions += 1
            with_covariates |= bool(covariates)
        head = found.checkpoint
        self.sources.append(
            Source(
                name=name,
                log=head.origin,
                log_size=head.size,
                decisions=decisions,
                distrusted=distrusted,
                with_covariates=with_covariates,
            )
        )

    def _wants(self, entry: Entry) -> bool:
        wanted = self.filter
        return (
            wanted.policy in (None, entry.field("policy", "name"))
            and (wanted.since is None or wanted.since <= entry.time)
            and (wanted.until is None or entry.time < wanted.until)
        )


def takes_in_log(
    state: State,
    trusted: Sequence[PublicKey],
    wanted: Filter = EVERYTHING,
    progress: Progress | None = None,
    *,
    allow_compromised: bool = False,
) -> Takes:
    takes, trust = Takes(wanted), Trust(trusted, (), allow_compromised)
    with state.reading() as connection:
        # No figure rests on the samples, and covariates are checked as they are read.
        found = verify_database(connection, trust, progress, read_attachments=False)
        log = LogReader(connection)
        # The same snapshot, so no signature needs checking twice.
        rows = log.rows.search(Query(kind="decision", since=wanted.since, until=wanted.until))
        entries = (Entry.parse(Envelope.parse(row.envelope)) for row in rows)
        takes.add("state folder", found, entries, log.attachment)
    return takes


def takes_in_bundles(
    paths: Iterable[Path],
    trusted: Sequence[PublicKey],
    wanted: Filter = EVERYTHING,
    *,
    allow_compromised: bool = False,
) -> Takes:
    takes, trust = Takes(wanted), Trust(trusted, (), allow_compromised)
    for path in paths:
        try:
            with open_bundle(path, trust) as bundle:
                takes.add(path.name, bundle.findings, bundle.entries(), bundle.attachment)
        except VerificationError as fault:
            raise VerificationError(fault.code, f"{path}: {fault}") from fault
    return takes


def _covariates(entry: Entry, read: Attachments) -> dict[str, object]:
    try:
        return dict(json.loads(read(entry, "covariates"))["values"])
    except InputError:
        return {}
