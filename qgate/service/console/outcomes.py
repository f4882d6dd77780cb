"""The page of a clinic's outcomes, with the patients to refer and the sensors to test."""

from datetime import timedelta

from fastapi import APIRouter, Response

from qgate.evidence.formats.entry import moment
from qgate.evidence.verification.reader import read_log
from qgate.reports.programme.clinic import examined, outcome_counts, sensor_alerts
from qgate.reports.rendering import render
from qgate.service.auth.route_permissions import MAY_READ, CurrentCaller
from qgate.service.console.frames import OUTCOMES, frame, page
from qgate.service.daemon import QUEUED, TheDaemon

router = APIRouter(include_in_schema=False)

_USUAL_PERIOD = timedelta(days=30)


@router.get(OUTCOMES.path, dependencies=[MAY_READ, QUEUED])
def outcomes_page(
    daemon: TheDaemon, caller: CurrentCaller, since: str | None = None, until: str = ""
) -> Response:
    if since is None:
        since = str((daemon.state.clock() - _USUAL_PERIOD).date())
    asked = {"since": since, "until": until}
    period = moment(since or None), moment(until or None, through_day=True)
    with read_log(daemon.state) as log:
        found, alerts = examined(log, *period), list(sensor_alerts(log))
    shown = {"examinations": found, "alerts": alerts, "counts": outcome_counts}
    return page(render("outcomes.html", frame(caller, OUTCOMES), asked=asked, **shown))
