"""A job's life. Each wish is written to the database before the scheduler hears of it, so a restart loses none."""

import logging
import sqlite3
import threading
from functools import lru_cache
from typing import get_args

import xarray as xr

from trslds.errors import InputError
from trslds.selection.options import SWEPT, SurrogateOptions, SweepOptions, combinations
from trslds.selection.surrogates import Kind
from trslds.spec import Spec
from trslds_service.documents import UNDER_WAY, ChainInfo, Combination, FitInfo, JobInfo, Page, State
from trslds_service.keeping.datasets import Datasets
from trslds_service.keeping.disk_use import DiskMeter
from trslds_service.keeping.home import Home, new_id, now
from trslds_service.keeping.job_table import JobRecord, JobTable, StoredStatus
from trslds_service.problems import Problem
from trslds_service.settings import Settings
from trslds_workers import FitStatus, JobStatus, Plan, Scheduler, read_ranking

_SECONDS_TO_STOP = 60
_SECONDS_TO_RECORD = 1

log = logging.getLogger(__name__)


class Jobs:
    def __init__(self, home: Home, datasets: Datasets, settings: Settings) -> None:
        self._home = home
        self._datasets = datasets
        self._limits = settings.limits
        self.table = JobTable(home.database)
        self.scheduler = Scheduler(address=settings.ray_address, workers=settings.workers, on_change=self._changed)
        self._meter = DiskMeter(home, self.table)
        self._combining = threading.Lock()

    def go_on(self) -> None:
        """Take up the jobs that were under way when the service last stopped."""
        for job in self.table.under_way():
            if job.cancel_asked:
                self.table.set_status(job.id, _turned(job.status, "cancelled"))
            else:
                self.scheduler.submit(job.id, self._plan(job))
                log.info("job taken up again", extra={"job": job.id})

    def submit(self, dataset: str, spec: Spec, sweep: SweepOptions | None, key: str | None) -> JobInfo:
        job = JobRecord(new_id(), dataset, now(), spec, sweep)
        if repeated := self._repeated(job, key):
            return repeated
        self._check_room()
        self._check_size(spec, sweep)
        self.scheduler.check(self._plan(job), self._datasets.trials(dataset))
        with self._home.lock:
            # Again, since the check above takes its time without the lock.
            if repeated := self._repeated(job, key):
                return repeated
            self._check_room()
            self._datasets.get(dataset)
            self.table.add(job, key)
            self.scheduler.submit(job.id, self._plan(job))
        log.info("job submitted", extra={"job": job.id, "dataset": dataset})
        return self._info(job)

    def submit_combined(self, parts: Combination, spec: Spec, sweep: SweepOptions | None, key: str | None) -> JobInfo:
        """The job gets a data set of its own, so that it goes on whatever becomes of the parts."""
        # Or two requests with one key would each make a data set, and the second would seem to differ.
        with self._combining:
            first = self.table.with_key(key)
            if (
                first
                and self._datasets.exists(first.dataset)
                and self._datasets.get(first.dataset).combination == parts
            ):
                return self.submit(first.dataset, spec, sweep, key)
            self._check_room()
            dataset = self._datasets.add_combined(parts).id
            try:
                return self.submit(dataset, spec, sweep, key)
            except (InputError, Problem):
                self._datasets.delete(dataset)
                raise

    def _repeated(self, job: JobRecord, key: str | None) -> JobInfo | None:
        if (first := self.table.with_key(key)) is None:
            return None
        # In a job from an earlier release, options that were left open meant no drift, or the paper's model.
        earlier = job.spec.but(drift=0) if job.spec.drift == "auto" else job.spec
        alike = dict(first.spec) in map(dict, (job.spec, earlier, job.spec.as_published()))
        if not alike or (first.dataset, first.sweep) != (job.dataset, job.sweep):
            raise Problem(422, f"this Idempotency-Key made job {first.id}, with other options", "Idempotency-Key")
        return self._info(first)

    def _check_room(self) -> None:
        counts, most = self.table.counts(), self._limits.queued_jobs
        if sum(counts.get(state, 0) for state in UNDER_WAY) >= most:
            raise Problem(429, f"the queue is full: the limit queued_jobs is {most}", headers={"Retry-After": "30"})

    def _check_size(self, spec: Spec, sweep: SweepOptions | None) -> None:
        fits = 1 if sweep is None else len(combinations(spec, sweep)) * sweep.folds
        fits *= 1 + len(get_args(Kind)) if isinstance(sweep, SurrogateOptions) else 1
        if sweep is not None and fits > (most := self._limits.sweep_fits):
            sizes = {name: len(getattr(sweep, name)) for name in SWEPT} | {"folds": sweep.folds}
            largest = max(sizes, key=sizes.__getitem__)
            raise Problem(422, f"the sweep has {fits} fits, but the limit sweep_fits is {most}", largest)
        if (chains := fits * spec.chain_cap) > (most := self._limits.job_chains):
            raise Problem(422, f"the job has {chains} chains, but the limit job_chains is {most}", "chains")

    def get(self, job_id: str) -> JobInfo:
        return self._info(self._record(job_id))

    def page(self, limit: int, cursor: int | None, state: State | None, dataset: str | None) -> Page[JobInfo]:
        jobs, following = self.table.page(limit, cursor, state, dataset)
        return Page(items=[self._info(job) for job in jobs], next=following)

    def fit(self, fit_id: str) -> tuple[str, FitInfo, str]:
        """A fit's job, its status and its location."""
        job = self.table.get(fit_id.partition("-")[0])
        if job is None or fit_id not in (status := self._status(job)).places:
            raise Problem(404, f"there is no fit {fit_id!r}; a job lists its fits under `fits` and `best`", "fit")
        info = next(fit for fit in status.fits if fit.id == fit_id)
        return job.id, info, self._home.location("jobs", job.id) + status.places[fit_id]

    def ranking(self, job_id: str) -> xr.Dataset:
        if self._record(job_id).kind != "sweep":
            raise Problem(404, "this job has one model, so it has no ranking; a list for `leaves` makes a sweep")
        return _ranking(self._home.location("jobs", job_id))

    def surrogates(self, job_id: str) -> xr.Dataset:
        if self._record(job_id).kind != "surrogates":
            raise Problem(404, "this job fits no surrogates; the option `surrogates` makes one that does")
        return _ranking(self._home.location("jobs", job_id))

    def cancel(self, job_id: str) -> JobInfo:
        with self._home.lock:
            state = self.get(job_id).state
            if state in ("succeeded", "failed"):
                raise Problem(409, f"job {job_id} has already {state}")
            self.table.ask_cancel(job_id)
            self.scheduler.cancel(job_id)
        return self.get(job_id)

    def resume(self, job_id: str, draws: int | None = None, chains: int | None = None) -> JobInfo:
        """Go on from the last checkpoints, and to `chains` of `draws` in all where those are given."""
        with self._home.lock:
            job = self._record(job_id)
            status = self._status(job)
            for name, total, asked in (("draws", draws, job.draws), ("chains", chains, job.chains)):
                if total is not None and total < asked:
                    raise Problem(422, f"{name} is the new total, and the job asks for {asked} now", name)
            if (draws or 0) > job.draws or (chains or 0) > job.chains:
                self._check_size(job.spec.extended(draws, chains), None)
                job = job._replace(extended_draws=draws or job.draws, extended_chains=chains or job.chains)
            elif status.state == "succeeded" or not (status.ended or job.cancel_asked):
                return self._info(job)
            if status.ended:
                self._check_room()
                if not self._datasets.exists(job.dataset):
                    raise Problem(409, "the job's data set was deleted, so it cannot go on", "dataset")
                status = _turned(status, "queued")
            self.table.reopen(job._replace(status=status))
            self.scheduler.submit(job_id, self._plan(job))
        log.info("job resumed", extra={"job": job_id, "draws": job.draws, "chains": job.chains})
        return self.get(job_id)

    def delete(self, job_id: str) -> None:
        """A job under way is cancelled first, since a chain that still ran would write its folder anew."""
        with self._home.lock:
            self._record(job_id)
            self.table.ask_cancel(job_id)
            self.scheduler.cancel(job_id)
        self.scheduler.wait(job_id, _SECONDS_TO_STOP)
        with self._home.lock:
            if not self.get(job_id).ended:
                raise Problem(409, f"job {job_id} is still stopping: try again shortly")
            self.scheduler.forget(job_id)
            self._home.disown("jobs", job_id)
        self._home.clear("jobs", job_id)
        log.info("job deleted", extra={"job": job_id})

    def close(self) -> None:
        self.scheduler.close()
        self._meter.close()

    def _record(self, job_id: str) -> JobRecord:
        if (job := self.table.get(job_id)) is None:
            raise Problem(404, f"there is no job {job_id!r}", "job")
        return job

    def _plan(self, job: JobRecord) -> Plan:
        dataset, location = self._home.location("datasets", job.dataset), self._home.location("jobs", job.id)
        return Plan(dataset, location, job.spec, job.sweep, job.extended_draws, job.extended_chains)

    def _info(self, job: JobRecord) -> JobInfo:
        options = job.spec.model_dump() | (job.sweep.model_dump() if job.sweep else {})
        options |= {"draws": job.draws, "chains": job.chains}
        status = {name: value for name, value in self._status(job) if name != "places"}
        facts = {"id": job.id, "kind": job.kind, "dataset": job.dataset, "created": job.created, "options": options}
        return JobInfo.model_validate(status | facts | {"disk_bytes": job.disk_bytes})

    def _status(self, job: JobRecord) -> StoredStatus:
        live = self.scheduler.status(job.id)
        if live is not None and live.ended and not job.status.ended:
            # Whoever hears that a job has ended may act on it at once, so let the database learn it first.
            self.scheduler.wait(job.id, _SECONDS_TO_RECORD)
        return job.status if live is None else self._merged(job, live)

    def _merged(self, job: JobRecord, live: JobStatus) -> StoredStatus:
        """After a restart the scheduler knows of a fit only once it has opened it, but the fit is there all along."""
        location, known = self._home.location("jobs", job.id), job.status
        fits = {fit.id: fit for fit in _turned(known, live.state if live.ended else "queued").fits}
        return StoredStatus(
            state=live.state,
            progress=live.progress if live.fits else known.progress,
            seconds_left=live.seconds_left,
            error=live.error,
            fits=list((fits | {fit.id: _fit_info(fit) for fit in live.fits}).values()),
            best=live.best or known.best,
            places=known.places | {fit.id: fit.location.removeprefix(location) for fit in live.fits},
        )

    def _changed(self, job_id: str, live: JobStatus) -> None:
        try:
            if (job := self.table.get(job_id)) is not None:
                self.table.set_status(job_id, self._merged(job, live))
                if live.state != job.status.state:
                    log.info("job %s", live.state, extra={"job": job_id, "state": live.state})
        except sqlite3.Error:
            # As on a full disk. The scheduler still answers for the job, and a restart takes it up again.
            log.exception("the job's state was not recorded", extra={"job": job_id})
        if live.ended:
            self._meter.wake()


def _fit_info(fit: FitStatus) -> FitInfo:
    chains = [ChainInfo(progress=min(chain.iteration / chain.iterations, 1), **vars(chain)) for chain in fit.chains]
    return FitInfo.model_validate(vars(fit) | {"chains": chains})


def _turned(status: StoredStatus, state: State) -> StoredStatus:
    """`status` in a new state, which the fits and chains that were under way take too."""

    def turn(part: FitInfo | ChainInfo) -> dict[str, State]:
        return {"state": state} if part.state in UNDER_WAY else {}

    fits = [
        fit.model_copy(update=turn(fit) | {"chains": [chain.model_copy(update=turn(chain)) for chain in fit.chains]})
        for fit in status.fits
    ]
    return status.model_copy(update={"state": state, "error": None, "seconds_left": None, "fits": fits})


@lru_cache(maxsize=32)
def _ranking(location: str) -> xr.Dataset:
    """A ranking is final, and a refusal is not cached."""
    if (ranking := read_ranking(location)) is None:
        raise Problem(409, "there is no table until every model of the job is fitted and scored")
    return ranking
