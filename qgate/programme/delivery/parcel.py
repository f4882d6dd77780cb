"""What the queue hands to a destination."""

from dataclasses import dataclass

from qgate.evidence.amendments import Standing
from qgate.evidence.formats.entry import Entry
from qgate.reports.cases import Case


@dataclass(frozen=True)
class Parcel:
    """A take to hand over, as it now stands."""

    case: Case
    entry: Entry
    name: str
    """The stem of its files, which stays as it was first delivered."""
    sent: str | None
    """The version that has arrived, if any."""
    tried: bool
    """Some version may have arrived."""

    @property
    def standing(self) -> Standing:
        return self.case.standing

    @property
    def version(self) -> str:
        """The id of its last amendment, or else its own."""
        return (self.entry, *self.standing.amendments)[-1].id
