"""The page of a clinic's outcomes, with the patients who are waiting and the sensors to test."""

from fastapi import APIRouter, Request, Response

from qgate.evidence.view import Query, view_log
from qgate.reports.programme.clinic import outcome_counts, sensor_alerts
from qgate.reports.rendering import render
from qgate.service.auth.route_permissions import MAY_READ, CurrentCaller
from qgate.service.console.forms import checked, period_fields
from qgate.service.console.frames import OUTCOMES, frame, page
from qgate.service.daemon import QUEUED, TheDaemon
from qgate.service.routes.parameters import Period

router = APIRouter(include_in_schema=False)


@router.get(OUTCOMES.path, dependencies=[MAY_READ, QUEUED])
def outcomes_page(request: Request, daemon: TheDaemon, caller: CurrentCaller) -> Response:
    asked = period_fields(request, daemon)
    since, until = checked(Period, asked).bounds()
    with view_log(daemon.state) as view:
        shown = {
            "counts": outcome_counts(view.examinations(Query(since=since, until=until))),
            "waiting": view.worklist(),
            "alerts": list(sensor_alerts(view)),
            "damaged": view.damaged,
        }
    return page(render("outcomes.html", frame(caller, OUTCOMES), asked=asked, **shown))
