"""The self-test of the model, sandbox, key and log. Its result is signed and logged."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from device_io.errors import CodedError, InputError
from device_io.frozen import Frozen
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import served_by
from qgate.evidence.errors import EvidenceError, StateError
from qgate.evidence.formats.decision import software_versions
from qgate.evidence.key_rotation import key_terms
from qgate.evidence.ledger import Ledger, Record
from qgate.evidence.storage.state import State
from qgate.gate.policy import Policy
from qgate.service.config import SandboxSettings
from qgate.service.sandbox.client import Workers
from qgate.service.sandbox.messages import Check, Confinement
from qgate.service.sandbox.process import WorkerError


class SelfTest(Frozen):
    """The installation report: the details of a `self_test` event."""

    format: Literal[1] = 1
    passed: bool
    checks: tuple[Check, ...]
    confinement: Confinement | None
    """Null if no worker would start."""
    manifest_sha256: str | None
    """Of the model. Null if none could be loaded."""
    policy: Policy
    software: dict[str, str]

    def require_passed(self) -> None:
        if not self.passed:
            faults = " ".join(check.detail for check in self.checks if not check.passed)
            raise CodedError("self_test_failed", f"The self-test failed. {faults}")


def run_selftest(
    workers: Workers, ledger: Ledger, actor: str | None = None
) -> tuple[SelfTest, Record | None]:
    """Test running workers and the log. There is no record if the log or its key is at fault."""
    return _conclude(list(_analysis_checks(workers)), workers, workers.policy, ledger, actor)


def check_installation(
    settings: SandboxSettings, policy: Policy, model: str, ledger: Ledger
) -> tuple[SelfTest, Record | None]:
    """Run the self-test with no daemon. A model or worker that will not load is a failed check."""
    try:
        loaded = load_model(model)
        with Workers(settings, served_by(policy, loaded), loaded, ledger.state.folder) as workers:
            return run_selftest(workers, ledger)
    except InputError as error:
        failed = Check.failed("model", error)
    except WorkerError as error:
        failed = Check.failed("sandbox", error)
    return _conclude([failed], None, policy, ledger, None)


def _analysis_checks(workers: Workers) -> Iterator[Check]:
    # This check has passed already: a worker starts only if the model's digest matches.
    manifest = workers.model.manifest
    detail = f"{manifest.name} {manifest.version} has its SHA-256, {manifest.sha256[:16]}."
    yield Check(name="model", passed=True, detail=detail)
    if workers.confinement.complete:
        detail = "A worker can open neither the state folder nor a socket, and has its limits."
        yield Check(name="sandbox", passed=True, detail=detail)
    try:
        yield from workers.known_answers().result()
    except CodedError as error:
        yield Check.failed("known_answers", error)


def _conclude(
    checks: Sequence[Check],
    workers: Workers | None,
    policy: Policy,
    ledger: Ledger,
    actor: str | None,
) -> tuple[SelfTest, Record | None]:
    def report(*last: Check) -> SelfTest:
        return SelfTest(
            passed=all(check.passed for check in (*checks, *last)),
            checks=(*checks, *last),
            confinement=workers.confinement if workers else None,
            manifest_sha256=workers.model.manifest_sha256 if workers else None,
            policy=policy,
            software=software_versions(),
        )

    key, head = _check("key", _key, ledger.state), _check("log_head", _log_head, ledger.state)
    found = report(key, head)
    if not (key.passed and head.passed):
        return found, None
    try:
        return found, ledger.record_event("self_test", found.model_dump(mode="json"), actor=actor)
    except StateError as error:
        return report(key, head, Check.failed("log_write", error)), None


def _check(name: str, step: Callable[[State], str], state: State) -> Check:
    try:
        return Check(name=name, passed=True, detail=step(state))
    except CodedError as error:
        return Check.failed(name, error)


def _key(state: State) -> str:
    current = key_terms(state)[-1].key
    challenge = b"qgate self-test"  # It cannot be taken for a record or a checkpoint.
    with state.keyring.opened() as open_key:
        signature = open_key(current.id).sign(challenge)
    if not current.verifies(signature, challenge):
        raise EvidenceError(
            "key_damaged", "The signing key is not the log's. Put it back from a backup."
        )
    return f"Key {current.id[:16]} signs, and is the one that the log names."


def _log_head(state: State) -> str:
    # A writer opens only on a log that ends where its signed checkpoint says.
    with state.writing() as writer:
        return f"The log ends at its signed checkpoint, with entry {writer.size - 1}."
