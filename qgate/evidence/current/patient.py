"""What is still owed to a patient. It has no period: it stands until something settles it."""

from dataclasses import dataclass
from functools import cached_property

from qgate.evidence.current.decision import DamagedEntry
from qgate.evidence.current.examination import CurrentExamination, Owed

Cause = CurrentExamination | DamagedEntry


@dataclass(frozen=True)
class Patient:
    subject: str
    """The code as their latest examination spells it."""
    examinations: tuple[CurrentExamination, ...]
    """Those that are not void, in the log's order, which no wrong clock can change."""
    damaged: tuple[DamagedEntry, ...] = ()
    """The damaged opening entries that are filed under their code."""

    @cached_property
    def unsettled(self) -> tuple[Cause, ...]:
        """The examinations that leave something to be done, oldest first."""
        owing: list[Cause] = [*(each for each in self.examinations if each.owed), *self.damaged]
        left = (one for one in owing if not any(_settles(e, one) for e in self.examinations))
        return tuple(sorted(left, key=lambda each: each.index))

    @property
    def cause(self) -> Cause | None:
        """The oldest unsettled referral, or else the oldest of whatever is unsettled."""
        return min(self.unsettled, key=lambda each: _owed_by(each) != "refer", default=None)

    @property
    def owed(self) -> Owed | None:
        return _owed_by(self.cause) if self.cause else None


def _owed_by(cause: Cause) -> Owed | None:
    return "examine_again" if isinstance(cause, DamagedEntry) else cause.owed


def _settles(later: CurrentExamination, earlier: Cause) -> bool:
    """A complete examination settles those before it. Only a real one settles a real one."""
    needs_real = isinstance(earlier, DamagedEntry) or earlier.is_real
    is_complete = later.index > earlier.index and later.outcome == "complete"
    return is_complete and (later.is_real or not needs_real)
