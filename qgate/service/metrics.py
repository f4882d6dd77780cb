"""Prometheus metrics. No label holds text that a caller wrote."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from device_io.origin import Origin
from qgate.gate.assessment import Assessment


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = self._counter("requests", "Requests answered.", "route", "status")
        self.problems = self._counter("problems", "Requests refused or failed.", "code")
        self.takes = self._counter("takes", "Takes and pushed streams that ended.", "state")
        self._decisions = self._counter("decisions", "Decisions logged.", "verdict", "source")
        self._reasons = self._counter("reasons", "Reasons given for a fail.", "reason")
        self.request_s = Histogram(
            "qgate_request_seconds", "Time to answer.", ["route"], registry=self.registry
        )

    def count_decision(self, assessment: Assessment, origin: Origin) -> None:
        self._decisions.labels(assessment.verdict, origin.kind).inc()
        for reason in assessment.reasons:
            self._reasons.labels(reason).inc()

    def watch(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(f"qgate_{name}", meaning, registry=self.registry).set_function(value)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"qgate_{name}", meaning, labels, registry=self.registry)
