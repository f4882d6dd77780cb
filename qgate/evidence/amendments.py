"""Voids and corrections, and the standing that they give a record. No I/O.

Nothing in the log is ever changed. A mistake is put right by a later entry, an amendment, which
names a whole examination or a decision that is in none.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from qgate.evidence.formats.entry import CORRECTION, VOID, Entry, RecordId, Signed


class Amendment(Signed):
    """`void` and `correction`. A correction's own `subject` is the right one."""

    record: RecordId
    """The examination, or the decision that is in none."""
    reason: str
    previous_subject: str | None
    decisions: tuple[RecordId, ...]
    """The decisions that it applied to when it was made, for those who have collected them."""


@dataclass(frozen=True)
class Standing:
    """What holds for a record now."""

    subject: str | None
    """The latest correction's, or else the one that was signed."""
    amendments: tuple[Entry, ...] = ()
    """Its voids and corrections, oldest first."""

    @property
    def voided(self) -> bool:
        """A voided record must not be used or counted. A void is final."""
        return any(each.kind == VOID for each in self.amendments)


class Standings:
    """The standing of any record, given one log's entries in order. It keeps only amendments.

    An amendment that rests on a compromised key proves nothing, and is ignored.
    """

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._amendments: dict[str, dict[int, Entry]] = {}
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        """Note an entry of any kind. Adding one twice, or out of order, does no harm."""
        if entry.amends and not entry.compromised:
            self._amendments.setdefault(entry.amends, {})[entry.index] = entry

    def of(self, entry: Entry) -> Standing:
        """The standing of a decision, or of an examination's opening or closing entry."""
        return self.by_id(entry.examination or entry.id, entry.subject)

    def by_id(self, record: str, signed_subject: str | None) -> Standing:
        """As `of`, given the id of the entry's examination, or its own if it is in none."""
        found = tuple(entry for _, entry in sorted(self._amendments.get(record, {}).items()))
        subjects = [each.subject for each in found if each.kind == CORRECTION]
        return Standing(subjects[-1] if subjects else signed_subject, found)
