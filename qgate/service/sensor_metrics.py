"""The sensor alerts as Prometheus text. They are worked out again only when the log grows."""

from functools import lru_cache

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from device_io.errors import CodedError
from qgate.evidence.storage.state import State
from qgate.evidence.view import view_log
from qgate.reports.programme.clinic import sensor_alerts


def sensor_metrics(state: State) -> bytes:
    """Nothing if the log cannot be read, since the other metrics are then needed most."""
    try:
        with view_log(state) as view:
            return _metrics_at(state, view.checkpoint().root)
    except CodedError:
        return b""


@lru_cache(maxsize=1)
def _metrics_at(state: State, _root: bytes) -> bytes:
    registry, labels = CollectorRegistry(), ("code", "device", "sensor", "kind")
    total = Gauge("qgate_sensor_alerts", "Sensors that are failing or fading.", registry=registry)
    each = Gauge("qgate_sensor_alert", "Which sensors those are.", labels, registry=registry)
    with view_log(state) as view:
        for take, alert in sensor_alerts(view):
            # By number and with no serial: a caller may have written those, and metrics hold none.
            number = take.device.sensors.index(alert.sensor) + 1
            each.labels(alert.code, take.device.model, number, take.kind).inc()
            total.inc()
    return generate_latest(registry)
