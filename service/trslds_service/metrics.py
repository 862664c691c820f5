"""Prometheus metrics, and the log line of each request."""

import logging
import time
from collections.abc import Iterator
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trslds_workers import Load

log = logging.getLogger(__name__)


class Metrics(Collector):
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter("trslds_requests", "Requests", ["method", "route", "status"], registry=registry)
        self.seconds = Histogram("trslds_request_seconds", "Time to a reply's first byte", ["route"], registry=registry)
        self.jobs = Gauge("trslds_jobs", "Jobs in each state", ["state"], registry=registry)
        self.stored = Gauge("trslds_stored_bytes", "Size of data sets and of jobs", ["kind"], registry=registry)
        self._load = Load()
        registry.register(self)

    def show_load(self, load: Load) -> None:
        self._load = load

    def collect(self) -> Iterator[Metric]:
        load = self._load
        yield GaugeMetricFamily("trslds_ready", "1 while Ray can take chains", load.problem is None)
        yield GaugeMetricFamily("trslds_cpus", "Cores that Ray has", load.cpus)
        yield GaugeMetricFamily("trslds_actors", "Worker processes", load.actors)
        yield GaugeMetricFamily("trslds_tasks_running", "Chains and scores that run", load.running)
        yield GaugeMetricFamily("trslds_tasks_waiting", "Chains and scores that wait for a worker", load.waiting)
        yield CounterMetricFamily("trslds_retries", "Tasks started again after their worker was lost", load.retries)
        yield CounterMetricFamily("trslds_ray_restarts", "Restarts of Ray, or of the connection to it", load.restarts)


class Observer:
    """Counts, times and logs requests. Labels are route templates, so that callers cannot multiply them."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def send_observed(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._record(scope, message["status"], time.perf_counter() - began)
            await send(message)

        await self._app(scope, receive, send_observed)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._metrics.requests.labels(method, route, status).inc()
        self._metrics.seconds.labels(route).observe(seconds)
        ids = {name.removesuffix("_id"): value for name, value in scope.get("path_params", {}).items() if "_id" in name}
        # Polling would drown everything else.
        level = logging.DEBUG if method == "GET" and status < 400 else logging.INFO
        facts = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
        log.log(level, "request", extra=facts | ids)
