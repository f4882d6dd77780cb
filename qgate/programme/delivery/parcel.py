"""What the queue hands to a destination, and what a destination is known to hold."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from qgate.evidence.current.decision import CurrentDecision
from qgate.evidence.errors import VerificationError


class Sent(NamedTuple):
    """The journal's row for one record."""

    version: str | None
    """The version that has arrived, if any."""
    name: str | None
    """The stem of its files, which stays as it was first delivered."""
    number: int
    """That of its latest numbered file."""
    tried: str | int
    """The one version that may have arrived unconfirmed. 0 if none, and 1 if any may have."""


@dataclass(frozen=True)
class Parcel:
    """A record as it now stands."""

    current: CurrentDecision
    sent: Sent
    audio: bytes | None = None
    audio_fault: VerificationError | None = None
    """Why its audio, which was not erased, cannot be read."""

    @property
    def withdrawn(self) -> Literal["void", "distrusted", "duplicate"] | None:
        """Why the next system must not use it."""
        if self.current.voided:
            return "void"
        if self.current.distrusted:
            return "distrusted"
        return "duplicate" if self.current.duplicate_of else None

    @property
    def version(self) -> str:
        """Text that changes whenever the next system must be told. Journals store it."""
        if self.withdrawn not in (None, "void"):
            return f"{self.current.id}-{self.withdrawn}"
        return (self.current.entry, *self.current.amendments)[-1].id

    @property
    def needs_audio(self) -> bool:
        """Whether it is usable, and the next system may lack its audio or have thrown it away."""
        earlier = [each.id for each in (self.current.entry, *self.current.amendments)]
        return not self.withdrawn and self.sent.version not in earlier
