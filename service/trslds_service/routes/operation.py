"""Health, readiness, limits and metrics."""

from typing import get_args

from fastapi import Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from trslds.version import __version__
from trslds_service.documents import Health, State
from trslds_service.problems import Problem
from trslds_service.routes.dependencies import TheService
from trslds_service.routes.results import replies_as
from trslds_service.settings import Limits


async def health() -> Health:
    """The service is alive. It takes uploads and jobs even before it is ready."""
    return Health(status="ok", version=__version__)


async def ready(service: TheService) -> Health:
    """Ray can take chains. Otherwise the reply is 503, with the cause."""
    cause = "the service is stopping" if service.stopping.is_set() else service.jobs.scheduler.load().problem
    if cause is not None:
        raise Problem(503, cause, headers={"Retry-After": "2"})
    return await health()


async def limits(service: TheService) -> Limits:
    """The limits in force."""
    return service.settings.limits


@replies_as("text/plain")
def metrics(service: TheService) -> Response:
    """Metrics in Prometheus's text format."""
    gauges, counts = service.metrics, service.jobs.table.counts()
    for state in get_args(State):
        gauges.jobs.labels(state).set(counts.get(state, 0))
    for kind in ("datasets", "jobs"):
        gauges.stored.labels(kind).set(service.home.stored_bytes(kind))
    gauges.show_load(service.jobs.scheduler.load())
    return Response(generate_latest(gauges.registry), media_type=CONTENT_TYPE_LATEST)
