"""One job from start to end: a fit, or a sweep with its scores and the refit of the model that it recommends."""

import asyncio
import logging
import threading
from collections.abc import Callable
from time import monotonic

import xarray as xr

from trslds.errors import InputError
from trslds.finishing.sweeps import Outcome
from trslds.finishing.tasks import Score
from trslds.interruption import Stop
from trslds.selection.options import SweepOptions
from trslds.selection.records import Record, failure
from trslds.store import StoreError, read_document, write_document
from trslds_workers import sweeps
from trslds_workers.faults import FitFailed, JobFailed, cause_of
from trslds_workers.fits import pace
from trslds_workers.fits.preparing import Stored, prepare, prepare_best
from trslds_workers.fits.run import FitRun
from trslds_workers.pool import Pool
from trslds_workers.records import JobStatus, Plan, State
from trslds_workers.shares import Share
from trslds_workers.waiting import see_through, together, with_store

log = logging.getLogger("trslds.workers")

_ALMOST = 0.99


class Job:
    """Changed in the scheduler's thread alone; `status` may be called from any."""

    def __init__(
        self,
        job_id: str,
        plan: Plan,
        pool: Pool,
        on_change: Callable[[str, JobStatus], None] | None,
        previous: "Job | None",
    ) -> None:
        self.plan = plan
        self.cancelled = False
        self.ended = threading.Event()
        self._id = job_id
        self._pool = pool
        self._policy = pool.policy
        self._on_change = on_change
        self._previous = previous
        self._share = Share(job_id)
        self._task: asyncio.Task[None] | None = None
        self._state: State = "queued"
        self._error: str | None = None
        # Until the stores have been looked at again, an earlier run's fits are shown.
        self._fits: list[FitRun] = [] if previous is None else previous._fits
        self._ranking: xr.Dataset | None = None if previous is None else previous._ranking
        self._prepared = False
        self._progress = 0.0
        if previous is not None:
            previous._on_change = None

    @property
    def under_way(self) -> bool:
        return self._state in ("queued", "running") and not self.cancelled

    def start(self) -> None:
        if self._previous is not None:
            self._previous.stop()
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(self._conclude)

    def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def suspend(self) -> None:
        """Stop without ending: the job keeps its state, to be submitted again."""
        self.stop()
        if self._task is not None:
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        if self._previous is not None:
            await see_through(self._previous.suspend())
            self._previous = None
        stop = Stop()
        prepared = await with_store(self._policy, lambda: prepare(self.plan, stop), stop.set)
        self._share.memory = prepared.memory
        self._fits, self._prepared = [self._fit_run(stored) for stored in prepared.fits], True
        self._announce()
        self._pool.check_memory(prepared.memory)
        if self.plan.sweep is not None:
            self._fits = [*self._fits, await self._choose(self.plan.sweep)]
            self._announce()
        await self._fits[-1].sample()
        self._fits[-1].state = "succeeded"

    def _fit_run(self, stored: Stored) -> FitRun:
        return FitRun(stored, self._pool, self._share, self._note_work)

    async def _choose(self, sweep: SweepOptions) -> FitRun:
        """Fit and score every combination, and make the store for the recommended one on all the data."""
        location = self.plan.location
        if (outcome := await with_store(self._policy, lambda: sweeps.read_outcome(location))) is None:
            records = await together(self._fit_and_score(fit, sweep) for fit in self._fits)
            outcome = Outcome.of(
                [fit.stored.asked for fit in self._fits],
                records,
                sweep.folds,
                (fit.stored.surrogate for fit in self._fits),
            )
        for fit, record in zip(self._fits, (record for folds in outcome.records for record in folds), strict=True):
            fit.error = record.get("error")
            fit.state = "succeeded" if fit.error is None else "failed"
        if (concluded := await asyncio.to_thread(outcome.concluded)) is None:
            what = "a fit of the comparison" if outcome.surrogates else "every combination"
            raise JobFailed(f"{what} failed; the first: {next(fit.error for fit in self._fits if fit.error)}")
        self._ranking, recommended = concluded
        await with_store(self._policy, lambda: sweeps.write_outcome(location, outcome))
        return self._fit_run(await with_store(self._policy, lambda: prepare_best(self.plan, recommended)))

    async def _fit_and_score(self, fit: FitRun, sweep: SweepOptions) -> Record:
        plan, name = self.plan, f"scores/{fit.stored.name}"
        assert fit.stored.fold is not None
        record = await with_store(self._policy, lambda: read_document(plan.location, name))
        if record is None:
            try:
                await fit.sample()
                scored: Record = await fit.run(Score(fit.stored.data, sweep, fit.stored.fold))
            except FitFailed as error:
                log.warning("fit %s failed: %s", fit.id, error, extra={"job": self._id})
                fit.state, fit.error = "failed", str(error)
                return failure(str(error))
            await with_store(self._policy, lambda: write_document(plan.location, name, scored))
            record = scored
        fit.state = "succeeded"
        return record

    def _note_work(self) -> None:
        if self._state == "queued":
            self._state = "running"
            self._announce()

    def _conclude(self, task: asyncio.Task[None]) -> None:
        state: State = "succeeded"
        if task.cancelled():
            if not self.cancelled:
                self.ended.set()
                return
            state = "cancelled"
        elif (error := task.exception()) is not None:
            foreseen = isinstance(error, FitFailed | JobFailed | InputError | StoreError)
            state, self._error = "failed", cause_of(error)
            log.error("job failed: %s", self._error, exc_info=None if foreseen else error, extra={"job": self._id})
        for fit in self._fits:
            if fit.state in ("queued", "running"):
                fit.state, fit.error = state, self._error
        self._state = state
        self._announce()
        self.ended.set()

    def _announce(self) -> None:
        if self._on_change is not None:
            try:
                self._on_change(self._id, self.status())
            except Exception:
                log.exception("a job's new state could not be recorded", extra={"job": self._id})

    def _stages(self, fits: list[FitRun], best: FitRun | None) -> tuple[list[pace.Work], pace.Work]:
        """A sweep's candidates, and then the fit of all the data. Until that is chosen, the largest stands for it."""
        sweep = self.plan.sweep
        seen = 1.0 if sweep is None else 1 - (sweep.holdout if sweep.folds == 1 else 1 / sweep.folds)
        candidates = [fit.work(seen) for fit in fits if fit is not best]
        if best is not None:
            return candidates, best.work(1)
        return candidates, max(candidates, key=lambda fit: fit.effort).again(1 / seen)

    def status(self) -> JobStatus:
        state, fits = self._state, self._fits
        best = next((fit for fit in fits[-1:] if fit.stored.fold is None), None)
        seconds_left = None
        if fits and self._prepared and state != "failed":
            candidates, final = self._stages(fits, best)
            # A retry or a new round towards a target adds work, but a progress bar does not run backwards.
            self._progress = max(self._progress, min(pace.share_done([*candidates, final]), _ALMOST))
            if state == "running":
                seconds_left = pace.seconds_left([candidates, [final]], self._pool.actors_for(self._share), monotonic())
        return JobStatus(
            state,
            1.0 if state == "succeeded" else self._progress,
            0.0 if state == "succeeded" else seconds_left,
            self._error,
            tuple(fit.status() for fit in fits),
            None if best is None else best.id,
            self._ranking,
        )
