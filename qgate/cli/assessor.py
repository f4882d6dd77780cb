"""Assessing a recording for a command, and making its record durable before the verdict is shown.

The gate is slow to import, so it is loaded only once there is something to assess. A bad option
or an unreadable file is then refused at once.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Self

from device_io.errors import InputError
from device_io.recording import Origin, Recording
from qgate.catalog.policy_files import load_policy
from qgate.cli.output import start_log, write_record
from qgate.evidence.formats.attachments import selected_audio
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import IdempotencyRecord
from qgate.evidence.recorder import DecisionRequest, Record, Recorder
from qgate.evidence.storage.files import explained
from qgate.evidence.storage.state import State
from qgate.evidence.storage.writer import local_actor
from qgate.gate.assessment import Assessment
from qgate.gate.policy import Policy


@dataclass(frozen=True)
class Verdict:
    assessment: Assessment
    origin: Origin
    record: Record | None


@dataclass(frozen=True)
class Assessor:
    """What is the same for every recording of one command. It can be sent to another process."""

    policy: Policy
    request: DecisionRequest
    recorder: Recorder | None
    """None if nothing is to be signed or logged."""
    out: Path | None = None

    @classmethod
    def prepare(
        cls,
        policy: str,
        state: State | None,
        *,
        site: str | None = None,
        subject: str | None = None,
        out: Path | None = None,
    ) -> Self:
        """Find every fault in the options now, before a patient has been kept waiting."""
        if out and state is None:
            raise InputError("bad_options", "--out writes records, so leave out --no-record")
        request, rules = DecisionRequest(local_actor(), site, subject), load_policy(policy)
        if out:
            with explained(out):
                out.mkdir(parents=True, exist_ok=True)
                TemporaryFile(dir=out).close()
        if state:
            start_log(state)
        return cls(rules, request, Recorder(state) if state else None, out)

    def __call__(
        self, recording: Recording, idempotency: IdempotencyRecord | None = None
    ) -> Verdict:
        """Assess and log a recording. One that this key has logged before is not assessed again."""
        request = replace(self.request, idempotency=idempotency)
        if self.recorder and isinstance(earlier := self.recorder.admit(request), Record):
            return self._as_signed(recording, earlier)

        from qgate.catalog.model_files import load_model
        from qgate.library import assess_recording

        model = load_model()
        assessment = assess_recording(recording, self.policy, model)
        if self.recorder is None:
            return Verdict(assessment, recording.origin, None)
        record = self.recorder.record(request, recording, assessment, self.policy, model)
        return self._as_signed(recording, record)

    def _as_signed(self, recording: Recording, record: Record) -> Verdict:
        """The verdict that a record holds, once the record is in the `--out` folder."""
        assessment = SignedDecision(record.entry).assessment
        if self.out:
            audio = record.audio or selected_audio(recording, assessment)
            write_record(self.out, record.id, record.envelope, audio)
        return Verdict(assessment, recording.origin, record)
