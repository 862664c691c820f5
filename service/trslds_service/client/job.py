"""A job on a service."""

import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from trslds_service.client.connection import Connection
from trslds_service.client.fit import RemoteFit
from trslds_service.documents import JobInfo
from trslds_service.errors import JobError, ServiceError

if TYPE_CHECKING:
    import xarray as xr

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
# A service that restarts takes its jobs up again, so a watcher outlasts the gap.
_SECONDS_OUT_OF_REACH = 120
_OUT_OF_REACH = (None, 502, 503, 504)


class RemoteJob:
    def __init__(self, connection: Connection, job_id: str) -> None:
        self._connection = connection
        self.id = job_id

    def info(self) -> JobInfo:
        """The job as it stands now."""
        return JobInfo.model_validate_json(self._connection.send("GET", "jobs", self.id).content)

    def watch(self, timeout: float | None = None) -> Iterator[JobInfo]:
        """The job each time it changes, until it has ended. TimeoutError after `timeout` seconds; the job goes on."""
        job, heard_at, pause = self.info(), time.monotonic(), _FIRST_PAUSE
        deadline = heard_at + (math.inf if timeout is None else timeout)
        yield job
        while not job.ended:
            if time.monotonic() > deadline:
                raise TimeoutError(f"job {self.id} is still {job.state} after {timeout:g} s")
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
            try:
                before, job, heard_at = job, self.info(), time.monotonic()
            except ServiceError as error:
                if error.status not in _OUT_OF_REACH or time.monotonic() - heard_at > _SECONDS_OUT_OF_REACH:
                    raise
            else:
                if job != before:
                    yield job

    def wait(self, timeout: float | None = None, *, progress: bool = True) -> RemoteFit:
        """The job's fit, or a sweep's best, once the job has succeeded. JobError if it failed or was cancelled."""
        with tqdm(total=1, disable=not progress, bar_format="{percentage:3.0f}%|{bar:30}| {desc}") as bar:
            for job in self.watch(timeout):
                bar.n = job.progress
                bar.set_description_str(in_words(job))
        raise_unless_succeeded(job)
        return self.best

    @property
    def best(self) -> RemoteFit:
        """The fit of all the data, finished or not."""
        job = self.info()
        if job.best is None:
            raise ServiceError(f"job {self.id} is {job.state}, and has no fit of all the data yet", 409)
        return RemoteFit(self._connection, job.best)

    @property
    def ranking(self) -> "xr.Dataset":
        """As `trslds.sweep` gives it."""
        return self._connection.ask("jobs", self.id, "ranking")

    @property
    def surrogates(self) -> "xr.Dataset":
        """As `trslds.against_surrogates` gives it."""
        return self._connection.ask("jobs", self.id, "surrogates")

    def cancel(self) -> JobInfo:
        """Ask the job to stop. Its draws so far stay."""
        return self._post("cancel")

    def resume(self) -> JobInfo:
        """Go on with a job that was cancelled or failed."""
        return self._post("resume")

    def extend(self, draws: int | None = None, *, chains: int | None = None) -> JobInfo:
        """Go on until there are `chains` in all, each with `draws` in all."""
        return self._post("extend", {"draws": draws, "chains": chains})

    def delete(self) -> None:
        self._connection.send("DELETE", "jobs", self.id)

    def _post(self, action: str, body: dict[str, Any] | None = None) -> JobInfo:
        return JobInfo.model_validate_json(self._connection.send("POST", "jobs", self.id, action, body=body).content)

    def __repr__(self) -> str:
        return f"<trslds_service.RemoteJob {self.id}>"


def in_words(job: JobInfo) -> str:
    words: list[str] = [job.state]
    if job.kind != "fit" and job.fits:
        words.append(f"{sum(fit.state == 'succeeded' for fit in job.fits)} of {len(job.fits)} fits done")
    elif job.state == "running" and job.fits:
        chains = job.fits[0].chains
        words.append(f"{sum(chain.state == 'succeeded' for chain in chains)} of {len(chains)} chains done")
    if job.seconds_left:
        words.append(f"{tqdm.format_interval(job.seconds_left)} left")
    return ", ".join(words)


def raise_unless_succeeded(job: JobInfo) -> None:
    if job.state == "failed":
        raise JobError(f"job {job.id} failed: {job.error}", job.state)
    if job.state == "cancelled":
        raise JobError(f"job {job.id} was cancelled", job.state)
