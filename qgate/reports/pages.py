"""The page of a decision, and of an examination. Neither reads the log, nor any key."""

from collections.abc import Iterable

from qgate.reports.cases import Case, ExaminationCase
from qgate.reports.examination_view import examination_view
from qgate.reports.rendering import ALONE, Frame, render


def decision_page(case: Case, frame: Frame = ALONE) -> str:
    return render("decision.html", frame, case=case, view=_view(case))


def examination_page(
    case: ExaminationCase, frame: Frame = ALONE, in_full: Iterable[Case] | None = None
) -> str:
    """`in_full` are tries whose own pages follow. They are drawn one at a time."""
    return render(
        "examination.html",
        frame,
        case=case,
        view=examination_view(case),
        in_full=map(_view, in_full) if in_full else None,
    )


def _view(case: Case) -> dict[str, object]:
    # Not at the top, as it brings in the gate: the daemon leaves that to its workers.
    from qgate.reports.decision_view import decision_view

    return decision_view(case)
