"""Routes of jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Header, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from trslds_service.documents import JobInfo, Page
from trslds_service.problems import Problem
from trslds_service.routes.arguments import Extension, InUrl, JobPaging, JobRequest
from trslds_service.routes.dependencies import TheService
from trslds_service.routes.ranking import Ranking, Surrogates
from trslds_service.routes.results import TheReply, answers, replies_as
from trslds_service.service import Service

_EVENT_SECONDS = 0.5
_HEARTBEAT_SECONDS = 10


def submit(
    request: JobRequest,
    service: TheService,
    response: Response,
    key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", min_length=1, max_length=255, description="Repeats with it make no new job."),
    ] = None,
) -> JobInfo:
    """Start a fit, a sweep if `leaves`, `lam` or `latent_dim` is a list, or a comparison with `surrogates`."""
    if isinstance(source := request.source(), str):
        job = service.jobs.submit(source, *request.parsed(), key)
    else:
        job = service.jobs.submit_combined(source, *request.parsed(), key)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


def list_jobs(paging: Annotated[JobPaging, Query()], service: TheService) -> Page[JobInfo]:
    return service.jobs.page(paging.limit, paging.cursor, paging.state, paging.dataset)


def get_job(job_id: str, service: TheService) -> JobInfo:
    return service.jobs.get(job_id)


def delete_job(job_id: str, service: TheService) -> None:
    """Stop a job if it runs, and remove it with all its fits."""
    service.jobs.delete(job_id)
    service.fits.forget(job_id)


def cancel(job_id: str, service: TheService) -> JobInfo:
    """Stop a job. It turns `cancelled` once its chains have stored what they drew, and those draws stay."""
    return service.jobs.cancel(job_id)


def resume(job_id: str, service: TheService) -> JobInfo:
    """Go on with a cancelled or failed job. It ends with the draws of an undisturbed run."""
    return service.jobs.resume(job_id)


def extend(job_id: str, extension: Extension, service: TheService) -> JobInfo:
    """Add chains or draws to a job's fit, or to a sweep's best fit."""
    return service.jobs.resume(job_id, extension.draws, extension.chains)


@answers(Ranking, ("npz", "mat", "csv"))
def ranking(job_id: str, query: Annotated[InUrl, Query()], service: TheService, reply: TheReply) -> Response:
    """A sweep's models, by held-out likelihood."""
    return reply.of(service.jobs.ranking(job_id))


@answers(Surrogates, ("npz", "mat", "csv"))
def surrogates(job_id: str, query: Annotated[InUrl, Query()], service: TheService, reply: TheReply) -> Response:
    """What the leaves gain on the data, and on each surrogate."""
    return reply.of(service.jobs.surrogates(job_id))


@replies_as("text/event-stream")
def events(job_id: str, service: TheService) -> StreamingResponse:
    """Server-sent events. Each holds the job as JSON, and the stream closes when the job has ended."""
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(
        _events(service.jobs.get(job_id), service), headers=headers, media_type="text/event-stream"
    )


async def _events(job: JobInfo, service: Service) -> AsyncIterator[str]:
    sent, sent_at = None, 0.0
    while not service.stopping.is_set():
        if job != sent or time.monotonic() - sent_at > _HEARTBEAT_SECONDS:
            yield f"data: {job.model_dump_json()}\n\n"
            sent, sent_at = job, time.monotonic()
        if job.ended:
            return
        await asyncio.sleep(_EVENT_SECONDS)
        try:
            job = await run_in_threadpool(service.jobs.get, job.id)
        except Problem:  # it was deleted
            return
