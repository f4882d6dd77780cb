"""The programme's page."""

from qgate.reports.programme import plots, tables
from qgate.reports.programme.figures import Programme
from qgate.reports.rendering import ALONE, Frame, render


def programme_page(programme: Programme, frame: Frame = ALONE) -> str:
    return render("programme.html", frame, programme=programme, tables=tables, plots=plots)
