"""Errors sorted by who is at fault. A caller's own mistake is a `device_io.errors.InputError`."""


class EvidenceError(Exception):
    """Evidence could not be written, or cannot be trusted."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class StateError(EvidenceError):
    """The host is at fault: its disk, the state folder or the signing key cannot be used."""


class VerificationError(EvidenceError):
    """The evidence is at fault: it is not what the key signed."""

    def __init__(self, code: str, message: str, entry: int | None = None) -> None:
        super().__init__(code, message)
        self.entry = entry

    def at(self, entry: int) -> "VerificationError":
        """The same fault, pinned to a log position unless it has one already."""
        return self if self.entry is not None else VerificationError(self.code, self.message, entry)

    def __str__(self) -> str:
        return self.message if self.entry is None else f"entry {self.entry}: {self.message}"
