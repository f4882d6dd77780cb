"""Reads a summary of each decision from a log or bundles, once that source has verified.

Only what the figures need is kept, so that a large programme fits in memory.
"""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from device_io.errors import InputError
from qgate.evidence.amendments import Amendment, Standings
from qgate.evidence.errors import VerificationError
from qgate.evidence.examination import CLOSED, OPENED, Covariates, Outcome, Summary
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.decision import SignedDecision, SignedRecording
from qgate.evidence.formats.entry import CORRECTION, VOID, Entry
from qgate.evidence.formats.events import Erasure
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State
from qgate.evidence.verification.bundle import open_bundle
from qgate.evidence.verification.history import SharedHistory, Trust
from qgate.evidence.verification.log import Progress, verify_database
from qgate.evidence.verification.reader import LogReader
from qgate.gate.criteria import highest_passing_db
from qgate.reports.programme.figures import Filter, Grouping, Kind, Source
from qgate.reports.wording import log_name

UNKNOWN = "unknown"
LEAN, OVERWEIGHT, OBESE, HEAVIER = "up to 25", "25 to 30", "over 30", "over 25"
BMI_GROUPS = (LEAN, OVERWEIGHT, OBESE)

_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male", "other": "other"}
_ORDER = ("aortic", "pulmonary", "tricuspid", "mitral", "mitral_left", *BMI_GROUPS, HEAVIER)

T = TypeVar("T")
K = TypeVar("K")

EVERYTHING = Filter()

Attachments = Callable[[Entry, str], bytes]


@dataclass(frozen=True, slots=True)
class DeviceSummary:
    model: str
    serials: str
    sensors: tuple[str, ...]
    centre: int | None
    """The sensor nearest the middle, where there are several and their places are known."""


@dataclass(frozen=True, slots=True, eq=False)
class TakeSummary:
    log: str
    index: int
    time: str
    kind: Kind
    site: str
    device: DeviceSummary
    operator: str
    policy: str
    subject: str | None
    examination: str | None
    passed: bool
    reasons: tuple[str, ...]
    pass_db: float
    best: str | None
    snr_db: float | None
    band: str | None
    best_passes_to_db: float
    """The highest SNR threshold at which it would pass. Minus infinity if at none."""
    centre_passes_to_db: float
    """The same by the centre sensor alone. Minus infinity too if the device has none."""
    sensors_db: NDArray[np.float32]
    """NaN where a sensor has no SNR."""
    faulty: tuple[int, ...]
    sex: str = UNKNOWN
    bmi: float | None = None
    id: str = ""
    duplicate_of: str | None = None
    """An earlier take with the same samples, which was of another patient or site."""
    clinic: str | None = None
    """The name under which a centre enrolled its log."""

    @property
    def where(self) -> str:
        return self.clinic or log_name(self.log)

    @property
    def patient(self) -> tuple[str, str | int]:
        """A key for the patient. A take with no subject is counted as a patient of its own."""
        return self.log, self.index if self.subject is None else self.subject

    @property
    def bmi_group(self) -> str:
        if self.bmi is None:
            return UNKNOWN
        return LEAN if self.bmi <= 25 else OVERWEIGHT if self.bmi <= 30 else OBESE

    @property
    def bmi_half(self) -> str:
        return HEAVIER if self.bmi_group in (OVERWEIGHT, OBESE) else self.bmi_group


@dataclass(frozen=True, slots=True)
class ExaminationSummary:
    log: str
    id: str
    where: str
    outcome: Outcome | None
    """None while it is open."""


def take_of(
    entry: Entry, covariates: Mapping[str, object], clinic: str | None = None
) -> TakeSummary:
    decision = SignedDecision(entry)
    assessment, policy, source = (
        decision.assessment,
        decision.policy,
        decision.recording.origin.kind,
    )
    sensors, best = assessment.sensors, assessment.selected_sensor
    device = _device(decision.recording)
    centre = None if device.centre is None else sensors[device.centre].name
    return TakeSummary(
        log=sys.intern(entry.position.origin),
        index=entry.index,
        time=entry.time,
        kind=source if source in ("simulated", "replayed") else "real",
        site=sys.intern(entry.summary.site or UNKNOWN),
        device=device,
        operator=sys.intern(entry.actor),
        policy=sys.intern(policy.name),
        subject=entry.subject,
        examination=entry.examination,
        passed=assessment.verdict == "pass",
        reasons=assessment.reasons,
        pass_db=policy.snr.pass_db,
        best=best,
        snr_db=assessment.snr_db,
        band=next((each.band for each in sensors if each.name == best), None),
        best_passes_to_db=highest_passing_db(assessment, policy),
        centre_passes_to_db=highest_passing_db(assessment, policy, centre) if centre else -math.inf,
        sensors_db=np.array([each.snr_db for each in sensors], dtype=np.float32),
        faulty=tuple(n for n, s in enumerate(sensors) if set(s.faults) - {"not_heart_sound"}),
        sex=_SEXES.get(str(covariates.get("sex")).strip().lower(), UNKNOWN),
        bmi=_bmi(covariates),
        id=entry.id,
        duplicate_of=entry.summary.duplicate_of,
        clinic=clinic,
    )


Label = Callable[[TakeSummary], str]


def groupings(takes: Sequence[TakeSummary]) -> dict[Grouping, Label]:
    """The ways to group takes. Names include the log, as two clinics may each have a "nurse"."""
    several_logs = len({take.log for take in takes}) > 1

    def where(take: TakeSummary) -> str:
        return f" at {take.where}" if several_logs else ""

    def device(take: TakeSummary) -> str:
        serials = take.device.serials
        return take.device.model + (f" {serials}" if serials else where(take))

    found: dict[Grouping, Label] = {
        "site": lambda take: take.site,
        "device": device,
        "operator": lambda take: take.operator + where(take),
        "sex": lambda take: take.sex,
        "bmi_group": lambda take: take.bmi_group,
    }
    if len({take.policy for take in takes}) > 1:
        found["policy"] = lambda take: take.policy
    if several_logs:
        found["log"] = lambda take: take.where
    return found


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def in_order(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    """Grouped by a label: sites as they are examined, BMI as it rises, and the unknown last."""
    groups = grouped(items, key)
    return {label: groups[label] for label in sorted(groups, key=rank)}


def rank(label: str) -> tuple[bool, int, str]:
    return label == UNKNOWN, _ORDER.index(label) if label in _ORDER else len(_ORDER), label


def by_site(takes: Sequence[TakeSummary]) -> list[tuple[str | None, Sequence[TakeSummary]]]:
    """The takes of all sites together (None), and then of each site if there are several."""
    sites = in_order(takes, lambda take: take.site)
    return [(None, takes), *(sites.items() if len(sites) > 1 else ())]


def _bmi(covariates: Mapping[str, object]) -> float | None:
    """The BMI, or None if it is absent or invalid. The library stores covariates unchecked."""
    try:
        return Covariates.model_validate({"bmi": covariates.get("bmi")}).bmi
    except ValidationError:
        return None


def _device(recording: SignedRecording) -> DeviceSummary:
    origin, channels = recording.origin, [c for c in recording.channels if c.role == "pcg"]
    instruments = origin.device.instruments if origin.device else ()
    offsets_mm = [math.hypot(*each.position_mm) for each in channels if each.position_mm]
    device = DeviceSummary(
        origin.profile.name if origin.profile else f"unnamed {len(channels)}-sensor",
        "+".join(each.serial for each in instruments if each.serial),
        tuple(channel.name for channel in channels),
        offsets_mm.index(min(offsets_mm)) if len(offsets_mm) == len(channels) > 1 else None,
    )
    return _shared(device)


@lru_cache(maxsize=1024)
def _shared(device: DeviceSummary) -> DeviceSummary:
    """Intern a device, so that all its takes share one object."""
    return device


@dataclass
class TakeCollection:
    """The takes of several sources. A decision that is in more than one counts once."""

    filter: Filter
    sources: list[Source] = field(default_factory=list)
    _takes: dict[tuple[str, int], TakeSummary] = field(default_factory=dict)
    _erased: set[tuple[str, int]] = field(default_factory=set)
    _standings: Standings = field(default_factory=Standings)
    _voided: set[str] = field(default_factory=set)
    _opened: dict[str, ExaminationSummary] = field(default_factory=dict)
    _outcomes: dict[str, Outcome] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.filter.since and self.filter.until and self.filter.until <= self.filter.since:
            raise InputError("bad_time", "The period ends before it starts. Swap its two ends.")

    def __len__(self) -> int:
        """How many takes were read, with those that were voided."""
        return len(self._takes)

    def in_order(self) -> list[TakeSummary]:
        """The takes in log order, after the voids, corrections and erasures of every source."""
        takes = []
        for place, signed in sorted(self._takes.items()):
            standing = self._standings.by_id(signed.examination or signed.id, signed.subject)
            take = replace(signed, subject=standing.subject) if standing.amendments else signed
            if take.duplicate_of in self._voided:
                take = replace(take, duplicate_of=None)
            if not standing.voided:
                takes.append(
                    replace(take, sex=UNKNOWN, bmi=None) if place in self._erased else take
                )
        return takes

    def examinations(self) -> list[ExaminationSummary]:
        """Those that were opened in the period, and not voided."""
        return [
            replace(each, outcome=self._outcomes.get(each.id))
            for each in self._opened.values()
            if not self._standings.by_id(each.id, None).voided
        ]

    def discard(self, clinic: str) -> None:
        """Forget what was read of a clinic's log, if the rest of it could not be."""
        self._takes = {at: take for at, take in self._takes.items() if take.clinic != clinic}
        self._opened = {at: each for at, each in self._opened.items() if each.where != clinic}

    def add_log(
        self, name: str, log: LogReader, clinic: str | None = None, *, just_verified: bool = False
    ) -> None:
        """Read a log. Each entry's signature is checked, unless this snapshot has just verified."""
        since, until = self.filter.since, self.filter.until
        queries = [
            *(Query(kind=kind, since=since, until=until) for kind in ("decision", OPENED)),
            Query(kind=CLOSED, since=since),
            *(Query(kind=kind) for kind in (VOID, CORRECTION)),
        ]
        rows = chain.from_iterable(map(log.rows.search, queries))
        entries = (
            log.chain.marked(row.unverified_entry()) if just_verified else log.open(row)
            for row in rows
        )
        self.add(name, log.checkpoint(), entries, log.attachment, clinic)

    def add(
        self,
        name: str,
        head: Checkpoint,
        entries: Iterable[Entry],
        read: Attachments,
        clinic: str | None = None,
    ) -> None:
        decisions, distrusted, with_covariates = 0, 0, False
        for entry in entries:
            if entry.kind != "decision":
                self._note_event(entry, clinic or log_name(head.origin))
            elif self._is_in_period(entry) and self._is_of_policy(entry):
                if entry.compromised:
                    distrusted += 1
                    continue
                place, covariates = (head.origin, entry.index), covariates_of(entry, read)
                if covariates or place not in self._takes:
                    self._takes[place] = take_of(entry, covariates, clinic)
                decisions += 1
                with_covariates |= bool(covariates)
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

    def _note_event(self, entry: Entry, where: str) -> None:
        origin = sys.intern(entry.position.origin)
        self._standings.add(entry)
        if entry.kind == "erasure":
            self._erased.update((origin, index) for index in entry.details(Erasure).entries)
        elif entry.kind == VOID and not entry.compromised:
            self._voided.update(entry.details(Amendment).decisions)
        elif entry.kind == OPENED and self._is_in_period(entry) and not entry.compromised:
            self._opened[entry.id] = ExaminationSummary(origin, entry.id, where, None)
        elif entry.kind == CLOSED and not entry.compromised:
            summary = entry.details(Summary)
            self._outcomes[summary.examination] = summary.outcome

    def _is_in_period(self, entry: Entry) -> bool:
        since, until = self.filter.since, self.filter.until
        return (since is None or since <= entry.time) and (until is None or entry.time < until)

    def _is_of_policy(self, entry: Entry) -> bool:
        policy = entry.summary.policy
        return self.filter.policy in (None, policy and policy.name)


def takes_in_log(
    state: State,
    trusted: Sequence[PublicKey],
    wanted: Filter = EVERYTHING,
    progress: Progress | None = None,
    *,
    allow_compromised: bool = False,
) -> TakeCollection:
    takes, trust = TakeCollection(wanted), Trust(trusted, (), allow_compromised)
    with state.reading() as connection:
        # No figure uses the samples, and covariates are checked as they are read.
        verify_database(connection, trust, progress, read_attachments=False)
        takes.add_log("state folder", LogReader(connection), just_verified=True)
    return takes


def takes_in_bundles(
    paths: Iterable[Path],
    trusted: Sequence[PublicKey],
    wanted: Filter = EVERYTHING,
    *,
    allow_compromised: bool = False,
) -> TakeCollection:
    takes, trust = TakeCollection(wanted), Trust(trusted, (), allow_compromised)
    histories: dict[str, SharedHistory] = defaultdict(SharedHistory)
    for path in paths:
        try:
            with open_bundle(path, trust) as bundle:
                head = bundle.findings.checkpoint
                histories[head.origin].add(bundle.subtrees())
                takes.add(path.name, head, bundle.entries(), bundle.attachment)
        except VerificationError as fault:
            raise VerificationError(
                fault.code, f"in {path}, {fault.message}", fault.entry
            ) from fault
    return takes


def covariates_of(entry: Entry, read: Attachments) -> dict[str, object]:
    try:
        return dict(json.loads(read(entry, "covariates"))["values"])
    except InputError:
        return {}
