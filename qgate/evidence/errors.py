"""Errors sorted by who is at fault. A caller's own mistake is a `device_io.errors.InputError`."""

from collections.abc import Iterator
from contextlib import contextmanager

from device_io.errors import CodedError


class EvidenceError(CodedError):
    """Evidence could not be written, or cannot be trusted."""


class StateError(EvidenceError):
    """The host is at fault: its disk, the state folder or the signing key cannot be used.

    Nothing was logged.

    Args:
        code: The kind of fault, such as `disk_full`. It is stable.
        message: The cause and the remedy.

    Example:
        >>> try:
        ...     record = qgate.Ledger("state").record_event("start")
        ... except qgate.StateError as error:
        ...     print(error.code, error.message)
    """


class VerificationError(EvidenceError):
    """The evidence is at fault: it is not what the key signed."""

    def __init__(self, code: str, message: str, entry: int | None = None) -> None:
        super().__init__(code, message)
        self.entry = entry

    def __str__(self) -> str:
        return self.message if self.entry is None else f"entry {self.entry}: {self.message}"


@contextmanager
def blamed_on_entry(entry: int) -> Iterator[None]:
    """Give this log position to any `VerificationError` that is raised without one."""
    try:
        yield
    except VerificationError as fault:
        if fault.entry is None:
            fault.entry = entry
        raise
