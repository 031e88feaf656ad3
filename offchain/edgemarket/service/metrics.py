"""What the service counts, for Prometheus."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.settled = self._counter("rounds_settled", "Rounds finalised since the start.")
        self.missed = self._counter("rounds_missed", "Rounds that became void, but had buyers.")
        self.gap = self.gauge("optimality_gap", "The last round's gap, as a share of its bound.")
        self.gap.set(float("nan"))
        self.margin = self.gauge("settlement_margin_seconds", "Time to spare in the last round.")
        self._requests = Histogram(
            "edgemarket_request_seconds",
            "The time to answer a request.",
            ["status"],
            registry=self.registry,
        )

    def _counter(self, name: str, text: str) -> Counter:
        return Counter(f"edgemarket_{name}", text, registry=self.registry)

    def gauge(self, name: str, text: str, read: Callable[[], float] | None = None) -> Gauge:
        gauge = Gauge(f"edgemarket_{name}", text, registry=self.registry)
        if read:
            gauge.set_function(read)
        return gauge

    def observe_request(self, status: int, seconds: float) -> None:
        self._requests.labels(status).observe(seconds)
