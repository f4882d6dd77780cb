"""The sensor alerts as Prometheus text. They are worked out again only after a new take."""

from functools import lru_cache

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from device_io.errors import CodedError
from qgate.evidence.formats.entry import VOID
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State
from qgate.evidence.verification.reader import read_log
from qgate.reports.programme.clinic import sensor_alerts


def sensor_metrics(state: State) -> bytes:
    """Nothing if the log cannot be read, since the other metrics are then needed most."""
    try:
        with read_log(state) as log:
            latest = [log.rows.newest(Query(kind=kind)) for kind in ("decision", VOID)]
        return _metrics_at(state, tuple(row.id for row in latest if row))
    except CodedError:
        return b""


@lru_cache(maxsize=1)
def _metrics_at(state: State, _latest_ids: tuple[str, ...]) -> bytes:
    registry, labels = CollectorRegistry(), ("code", "device", "sensor", "kind")
    total = Gauge("qgate_sensor_alerts", "Sensors that are failing or fading.", registry=registry)
    each = Gauge("qgate_sensor_alert", "Which sensors those are.", labels, registry=registry)
    with read_log(state) as log:
        for take, alert in sensor_alerts(log):
            # By number and with no serial: a caller may have written those, and metrics hold none.
            number = take.device.sensors.index(alert.sensor) + 1
            each.labels(alert.code, take.device.model, number, take.kind).inc()
            total.inc()
    return generate_latest(registry)
