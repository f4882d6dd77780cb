"""A programme's centre: its clinics, the collecting of their segments, and each log's health.

The centre's folder is a state folder, whose own signed log records each enrolment, each dispute
over a clinic's history, and each ruling on one. The copies of the clinics' logs lie in `clinics/`.
"""

import re
import shutil
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from device_io.errors import CodedError, InputError
from device_io.frozen import Frozen
from qgate.audit.approvals import APPROVED, Approval, approvals_in, departures_in
from qgate.audit.receipts import RECEIVED, Receipt
from qgate.evidence.current.decision import DamagedEntry
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.checkpoint import origin_of
from qgate.evidence.formats.entry import Draft, Entry, Hex32, Signed, check_not_blank, timestamp
from qgate.evidence.formats.keys import PublicKey
from qgate.evidence.storage import database
from qgate.evidence.storage.files import explained, whole_file
from qgate.evidence.storage.state import State
from qgate.evidence.view import Query, View, view_log, view_of
from qgate.programme.copies import DivergedError, LogCopy, is_started, opened_segment, writing_copy
from qgate.programme.encryption import AgeKeys
from qgate.programme.histories import LogHistory, branches, choose, follow
from qgate.programme.store import LogSegment, Store, log_folder, safe_name
from qgate.reports.wording import sentence

ENROLLED, FOUND, RETIRED = "clinic_enrolled", "clinic_log_found", "clinic_retired"
DISPUTED, ACCEPTED, REJECTED = "history_disputed", "restore_accepted", "history_rejected"

PROBLEMS = (
    "fork",
    "rollback",
    "gap",
    "wrong_key",
    "damaged",
    "silent",
    "unreachable",
    "unapproved",
)


class LogProblem(Frozen):
    code: str
    """One of `PROBLEMS`."""
    entry: int | None = None
    message: str


class ClinicEvent(Signed):
    """The details of each entry that the centre logs about a clinic."""

    clinic: str
    public_keys: tuple[Hex32, ...] = ()
    """Enrolled: those that were given. Found: the first of its log, which names the log."""
    problem: LogProblem | None = None
    """The dispute that this entry opens or settles."""
    reason: str | None = None
    segments: tuple[LogSegment, ...] = ()
    """Disputed: the one that showed it. A ruling: those that are ignored from now on."""
    kept: LogHistory | None = None


class LogHealth(Frozen):
    """What the latest check found for a clinic, or for a log or a store that is no clinic's."""

    name: str
    enrolled: bool = True
    log: str | None = None
    entries: int = 0
    heard: str | None = None
    """When its latest entry was signed, or when that arrived if its clock was ahead."""
    problems: tuple[LogProblem, ...] = ()
    approved_before: tuple[str, int] | None = None
    """The id of the latest approval or ruling, and how many entries were in order under it."""
    histories: tuple[LogHistory, ...] = ()
    """While it has more than one, the oldest first."""


class Checked(Frozen):
    time: str
    logs: tuple[LogHealth, ...]


@dataclass
class Clinic:
    name: str
    enrolled: str
    copy: State
    keys: list[PublicKey]
    log: str | None = None
    retired: bool = False
    dispute: LogProblem | None = None
    histories: tuple[LogHistory, ...] = ()
    ignored: set[LogSegment] = field(default_factory=set)
    rulings: list[Entry] = field(default_factory=list)

    @contextmanager
    def reading(self) -> Iterator[View | None]:
        """Its copy, or None if nothing has arrived."""
        if not self.copy.log_file.exists():
            yield None
            return
        with self.copy.reading() as connection:
            yield view_of(connection) if is_started(connection) else None


@dataclass(frozen=True)
class Centre:
    state: State
    actor: str

    @property
    def identity(self) -> Path:
        """The secret age key, which `qgate programme key` makes."""
        return self.state.folder / "identity.txt"

    def store(self, url: str, identities: Sequence[Path] = ()) -> Store:
        own = [self.identity] if self.identity.exists() else []
        return Store(url, AgeKeys(identities=[*identities, *own]))

    def clinics(self) -> list[Clinic]:
        if not self.state.log_file.exists():
            raise InputError(
                "no_centre",
                f"There is no centre in {self.state.folder}. Name its folder with --centre, or "
                "start one with `qgate programme enrol`.",
            )
        clinics: dict[str, Clinic] = {}
        with view_log(self.state) as view:
            kinds = (ENROLLED, FOUND, RETIRED, DISPUTED, ACCEPTED, REJECTED)
            for each in view.entries(Query(kind=kinds)):
                if isinstance(each, DamagedEntry):
                    raise each.error
                self._apply(each.entry, clinics)
        return sorted(clinics.values(), key=lambda each: _folded(each.name))

    def clinic(self, name: str) -> Clinic:
        clinics = self.clinics()
        if found := next((c for c in clinics if _folded(c.name) == _folded(name)), None):
            return found
        names = ", ".join(each.name for each in clinics)
        raise InputError("no_clinic", f"No clinic is called {name!r}. There are: {names}.")

    def enrol(self, name: str, keys: Sequence[PublicKey]) -> bool:
        """Add a clinic, and say if this call did."""
        check_not_blank("name", name)
        self.state.create()
        with self._locked():
            for other in self.clinics():
                same_name, same_key = _folded(other.name) == _folded(name), {*keys} & {*other.keys}
                if same_name and same_key:
                    return False
                # A key that was given by mistake can be replaced until it has signed something.
                if same_key or (same_name and other.log):
                    raise InputError(
                        "clinic_exists",
                        f"{other.name} is enrolled with that {'key' if same_key else 'name'}. "
                        "Each log needs a name and a key of its own.",
                    )
                name = other.name if same_name else name
            raw = tuple(key.raw.hex() for key in keys)
            self._log(ENROLLED, ClinicEvent(clinic=name.strip(), public_keys=raw))
        return True

    def retire(self, name: str, reason: str) -> None:
        """Stop expecting a clinic to sync. What it has sent stays, and still counts."""
        check_not_blank("reason", reason)
        with self._locked():
            self._log(RETIRED, ClinicEvent(clinic=self.clinic(name).name, reason=reason))

    def approve(self, approvals: Sequence[Approval]) -> list[Approval]:
        """Add policies and models to the approved list, and return the whole list."""
        self.clinics()
        with self._locked():
            with self.state.writing() as writer:
                for each in approvals:
                    writer.append(Draft.event(APPROVED, self.actor, each))
            with view_log(self.state) as view:
                return approvals_in(view)

    def check(self, stores: Sequence[Store], silent_after: timedelta) -> Checked:
        """Collect from each store. A fault in one clinic or one store does not stop the rest."""
        self.clinics()
        with self._locked():
            clinics, earlier = self.clinics(), {e.name: e for e in self.last_check().logs}
            problems: dict[str, list[LogProblem]] = {each.name: [] for each in clinics}
            strangers = [e for store in stores for e in self._collect_all(store, clinics, problems)]
            logs = [
                self._health(each, problems[each.name], earlier.get(each.name), silent_after)
                for each in clinics
            ]
            logs = list(self._audited(clinics, logs, earlier))
            checked = Checked(time=timestamp(self.state.clock()), logs=(*logs, *strangers))
            with whole_file(self.state.folder / "health.json") as file:
                file.write(checked.model_dump_json().encode())
        return checked

    def last_check(self) -> Checked:
        with suppress(FileNotFoundError, ValueError):
            return Checked.model_validate_json((self.state.folder / "health.json").read_bytes())
        return Checked(time="", logs=())

    def rule(
        self, name: str, store: Store, reason: str, keep: str | None = None, *, accept: bool
    ) -> tuple[LogHistory, Path | None]:
        """Settle a dispute: for the history that `keep` names, or else the newer or the older.

        Returns the history that is kept, and the folder of what was set aside, if anything was.
        """
        check_not_blank("reason", reason)
        with self._locked():
            clinic = self.clinic(name)
            if clinic.dispute is None or clinic.log is None:
                raise InputError(
                    "no_dispute", f"{clinic.name} has no fork or rollback. Run the check first."
                )
            moment = re.sub(r"\D", "", timestamp(self.state.clock()))
            aside, segments = clinic.copy.folder / f"set-aside-{moment}", store.segments(clinic.log)
            with ExitStack() as undo, writing_copy(clinic.copy.log_file, clinic.keys) as copy:
                if len(found := branches(copy, store, clinic.log, clinic.ignored)) < 2:
                    raise InputError(
                        "no_dispute", f"{store.url} does not hold {clinic.name}'s other history."
                    )
                chosen = choose(found, keep, newer=accept)
                undo.callback(shutil.rmtree, aside, ignore_errors=True)
                follow(copy, store, clinic.log, chosen, found if accept else (), aside)
                if copy.absent:
                    raise _undone(copy)
                ignored = tuple(each for each in segments if not copy.holds(each))
                # Logged before the copy commits: no kill can leave a change that is not on record.
                ruling = ClinicEvent(
                    clinic=clinic.name,
                    problem=clinic.dispute,
                    reason=reason,
                    segments=ignored,
                    kept=chosen.history,
                )
                self._log(ACCEPTED if accept else REJECTED, ruling)
                undo.pop_all()
        return chosen.history, aside if aside.exists() else None

    def _collect_all(
        self, store: Store, clinics: Sequence[Clinic], problems: dict[str, list[LogProblem]]
    ) -> Iterator[LogHealth]:
        """Collect each log in a store, and yield those that are no clinic's."""
        try:
            logs = store.logs()
        except CodedError as error:
            yield LogHealth(name=store.url, enrolled=False, problems=(_problem(error),))
            return
        for log in logs:
            clinic = None
            try:
                if segments := store.segments(log):
                    clinic = self._owner(store, log, segments, clinics)
                    problems[clinic.name] += self._collect(store, clinic, log, segments)
            except CodedError as error:
                if error.code == "disk_full":  # The centre's own, and so no clinic's problem.
                    raise
                if clinic:
                    problems[clinic.name].append(_problem(error))
                else:
                    yield LogHealth(name=f"Log {log}", enrolled=False, problems=(_problem(error),))

    def _owner(
        self, store: Store, log: str, segments: Sequence[LogSegment], clinics: Sequence[Clinic]
    ) -> Clinic:
        """A log is named by its first key. One enrolled by a later key is known by its segments."""
        if known := next((each for each in clinics if each.log == log), None):
            return known
        for clinic in (each for each in clinics if each.log is None):
            if any(log_folder(origin_of(key)) == log for key in clinic.keys):
                first = next(k for k in clinic.keys if log_folder(origin_of(k)) == log)
                return self._found(clinic, first)
        waiting = {key: each for each in clinics if each.log is None for key in each.keys}
        with opened_segment(store, log, segments[-1], list(waiting)) as bundle:
            keys = bundle.findings.keys
        return self._found(next(waiting[key] for key in keys if key in waiting), keys[0])

    def _found(self, clinic: Clinic, first: PublicKey) -> Clinic:
        event = self._log(FOUND, ClinicEvent(clinic=clinic.name, public_keys=(first.raw.hex(),)))
        self._apply(event, {clinic.name: clinic})
        return clinic

    def _collect(
        self, store: Store, clinic: Clinic, log: str, segments: Sequence[LogSegment]
    ) -> list[LogProblem]:
        faults: dict[LogSegment, VerificationError] = {}
        with writing_copy(clinic.copy.log_file, clinic.keys) as copy:
            new = (e for e in segments if e not in clinic.ignored and not copy.holds(e))
            waiting = iter(list(new))
        for segment in waiting:
            reading = segment
            try:
                with writing_copy(clinic.copy.log_file, clinic.keys) as copy:
                    copy.add(store, log, segment)
                    # Attachments may be gone because a later segment erases them.
                    while copy.absent and (later := next(waiting, None)):
                        copy.add(store, log, reading := later)
            except VerificationError as fault:
                faults[reading] = fault
                if isinstance(fault, DivergedError) and clinic.dispute is None:
                    event = ClinicEvent(
                        clinic=clinic.name, problem=_problem(fault), segments=(reading,)
                    )
                    self._apply(self._log(DISPUTED, event), {clinic.name: clinic})
        with writing_copy(clinic.copy.log_file, clinic.keys) as copy:
            # A segment that was sent again makes good the one that failed.
            left = [(each, fault) for each, fault in faults.items() if not copy.holds(each)]
            size, stored = copy.size, max((e.size for e in segments if copy.holds(e)), default=0)
            if clinic.dispute:
                if len(found := branches(copy, store, log, clinic.ignored)) > 1:
                    clinic.histories = tuple(each.history for each in found)
                return []
        if left:
            return [_problem(left[0][1], left[0][0], size)]
        if stored < size:
            message = (
                f"{store.url} ends at {stored} entries, and the centre has verified {size}. "
                "It is an old copy, or its latest segments were removed."
            )
            return [LogProblem(code="rollback", entry=stored, message=message)]
        return []

    def _health(
        self,
        clinic: Clinic,
        found: list[LogProblem],
        earlier: LogHealth | None,
        silent_after: timedelta,
    ) -> LogHealth:
        now, size, heard = self.state.clock(), 0, None
        problems = [*filter(None, [clinic.dispute]), *found]
        try:
            with clinic.reading() as view:
                if view:
                    size = view.checkpoint().size
                    arrived = earlier.heard if earlier and earlier.entries == size else None
                    heard = min(view.last_time(), arrived or timestamp(now))
        except CodedError as error:
            problems.append(_problem(error))
        quiet = now - datetime.fromisoformat(heard or clinic.enrolled)
        if quiet > silent_after and not clinic.retired:
            message = f"Nothing has arrived for {quiet / timedelta(days=1):.1f} days."
            problems.append(LogProblem(code="silent", message=message))
        return LogHealth(
            name=clinic.name,
            log=clinic.log,
            entries=size,
            heard=heard,
            problems=tuple(problems),
            histories=clinic.histories,
        )

    def _audited(
        self, clinics: Sequence[Clinic], logs: Sequence[LogHealth], earlier: dict[str, LogHealth]
    ) -> Iterator[LogHealth]:
        """Sign a receipt for each new checkpoint, and add each departure from the approved list."""
        with view_log(self.state) as own:
            changes = own.events(Query(kind=(APPROVED, ACCEPTED)), newest_first=True)
            basis, approvals = next((each.id for each in changes), ""), approvals_in(own)
        for clinic, health in zip(clinics, logs, strict=True):
            if not health.entries:
                yield health
                continue
            before = earlier.get(clinic.name, LogHealth(name=clinic.name))
            last_basis, cleared = before.approved_before or ("", 0)
            with view_log(clinic.copy) as view:
                head = view.checkpoint()
                found = departures_in(view, approvals, cleared if last_basis == basis else 0)
            if head.size != before.entries:
                receipt = Receipt(clinic=clinic.name, checkpoint=head.text)
                with self.state.writing() as writer:
                    writer.append(Draft.event(RECEIVED, self.actor, receipt))
            problems = (
                LogProblem(code="unapproved", entry=e.positions[0], message=f"{sentence(str(e))}.")
                for e in found
            )
            cleared = min((each.positions[0] for each in found), default=head.size)
            more = {"problems": (*health.problems, *problems), "approved_before": (basis, cleared)}
            yield health.model_copy(update=more)

    def _apply(self, entry: Entry, clinics: dict[str, Clinic]) -> None:
        event = entry.details(ClinicEvent)
        if entry.kind == ENROLLED:
            folder = self.state.folder / "clinics" / f"{safe_name(event.clinic)}-{entry.id[:8]}"
            clinics[event.clinic] = Clinic(event.clinic, entry.time, State(folder), [])
        clinic = clinics[event.clinic]
        clinic.keys += [PublicKey(bytes.fromhex(each)) for each in event.public_keys]
        if entry.kind == FOUND:
            clinic.log = log_folder(origin_of(clinic.keys[-1]))
        elif entry.kind == DISPUTED:
            clinic.dispute = event.problem
        elif entry.kind == RETIRED:
            clinic.retired = True
            clinic.rulings.append(entry)
        elif entry.kind in (ACCEPTED, REJECTED):
            clinic.dispute = None
            clinic.ignored.update(event.segments)
            clinic.rulings.append(entry)

    def _log(self, kind: str, event: ClinicEvent) -> Entry:
        with self.state.writing() as writer:
            return writer.append(Draft.event(kind, self.actor, event))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with explained(self.state.folder), database.exclusive(self.state.folder / "centre.lock"):
            yield


def _undone(copy: LogCopy) -> InputError:
    absent = copy.absent
    subjects = ", ".join(sorted({copy.rows.at(index).subject or "(none)" for index in absent})[:20])
    return InputError(
        "erasure_undone",
        f"The restored log holds {len(absent)} records that had been erased, or that have not "
        f"arrived whole. Their subjects: {subjects}. Repeat the erasure at the clinic, sync, and "
        "try again.",
    )


def _problem(error: CodedError, segment: LogSegment | None = None, size: int = 0) -> LogProblem:
    if not isinstance(error, VerificationError):
        code = "damaged" if error.code == "state_damaged" else "unreachable"
        where = "At the centre: " if error.code.startswith("state_") else ""
        return LogProblem(code=code, message=f"{where}{error}")
    code = error.code if error.code in PROBLEMS else "damaged"
    message = f"{sentence(str(error))}."
    if isinstance(error, DivergedError):
        message += " Settle it with `qgate programme accept` or `reject`."
    elif code == "wrong_key" and segment is None:
        message = "No enrolled clinic's key signed this log. Enrol it, or remove its folder."
    elif segment and code != "wrong_key":
        message = (
            f"In segment {segment.name[:25]}, {error}. To send it again, add "
            f"`--from-entry {size}` to the clinic's next `qgate sync`."
        )
    return LogProblem(code=code, entry=error.entry, message=message)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
