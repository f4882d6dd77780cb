"""Deciding on a recording, and making its record durable before anyone sees the verdict.

The gate is slow to import, so it is loaded only once there is something to judge:
a bad option or an unreadable file is refused at once.
"""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Self

from device_io.errors import InputError
from device_io.recording import Origin, Recording
from qgate.catalog.policy_files import load_policy
from qgate.cli.output import write_record
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import Entry, IdempotencyRecord, check_label
from qgate.evidence.storage.files import explained
from qgate.evidence.storage.state import State, locate
from qgate.gate.assessment import Assessment
from qgate.gate.policy import Policy

if TYPE_CHECKING:
    from qgate.evidence.ledger import Record


@dataclass(frozen=True)
class Verdict:
    assessment: Assessment
    origin: Origin
    record: "Record | None"


@dataclass(frozen=True)
class Judge:
    """What is the same for every recording of one command. It can be sent to another process."""

    policy: Policy
    state: State | None
    """None if nothing is to be signed or logged."""
    site: str | None = None
    subject: str | None = None
    out: Path | None = None

    @classmethod
    def prepare(
        cls,
        policy: str,
        folder: Path | None,
        *,
        record: bool = True,
        site: str | None = None,
        subject: str | None = None,
        out: Path | None = None,
    ) -> Self:
        """Find every fault in the options now, before a patient has been kept waiting."""
        if out and not record:
            raise InputError("bad_options", "--out writes records, so leave out --no-record")
        check_label("site", site)
        check_label("subject", subject)
        rules = load_policy(policy)
        if out:
            with explained(out):
                out.mkdir(parents=True, exist_ok=True)
                TemporaryFile(dir=out).close()
        state = State(locate(folder)) if record else None
        if state:
            state.create()
        return cls(rules, state, site, subject, out)

    def __call__(self, recording: Recording, mark: IdempotencyRecord | None = None) -> Verdict:
        from qgate.catalog.model_files import load_model
        from qgate.evidence.ledger import Ledger
        from qgate.library import assess_recording

        model = load_model()
        assessment = assess_recording(recording, self.policy, model)
        if self.state is None:
            return Verdict(assessment, recording.origin, None)
        record = Ledger(self.state.folder).record_decision(
            recording,
            assessment,
            self.policy,
            model,
            site=self.site,
            subject=self.subject,
            request=mark,
        )
        if record.repeated:
            return self._as_signed(recording, record.entry)
        return self._handed_on(Verdict(assessment, recording.origin, record))

    def recall(self, recording: Recording, mark: IdempotencyRecord) -> Verdict | None:
        """The verdict that was signed under a mark, without the cost of making it again."""
        from qgate.evidence.verification.reader import read_log

        if self.state is None:
            return None
        with read_log(self.state) as log:
            entry = log.answer_to(mark)
        return self._as_signed(recording, entry) if entry else None

    def _as_signed(self, recording: Recording, entry: Entry) -> Verdict:
        from qgate.evidence.formats.attachments import selected_audio
        from qgate.evidence.ledger import Record

        assessment = SignedDecision(entry).assessment
        record = Record(entry, selected_audio(recording, assessment), repeated=True)
        return self._handed_on(Verdict(assessment, recording.origin, record))

    def _handed_on(self, verdict: Verdict) -> Verdict:
        if self.out and (record := verdict.record):
            write_record(self.out, record.id, record.envelope, record.audio)
        return verdict
