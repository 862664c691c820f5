"""The scheduler's public face: plain methods, for any thread, over an event loop in a thread of its own."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import TracebackType
from typing import Self

from trslds.errors import InputError
from trslds.trials import Trials
from trslds_workers.fits.preparing import check_plan
from trslds_workers.jobs import Job
from trslds_workers.policy import Policy
from trslds_workers.pool import Pool
from trslds_workers.records import JobStatus, Load, Plan
from trslds_workers.runtime import Runtime

# Each may hold a data set in memory while it makes a job's stores.
_STORE_THREADS = 4


class Scheduler:
    """Runs jobs on Ray: its own on this machine, with `workers` chains at once, or the cluster at `address`.

    Ray starts in the background, and jobs wait for it. No method but `check`, `wait` and `close` ever blocks.
    `on_change(job_id, status)` is called, in the scheduler's thread, when a job changes state or gains a fit.
    """

    def __init__(
        self,
        *,
        address: str | None = None,
        workers: int | None = None,
        on_change: Callable[[str, JobStatus], None] | None = None,
        policy: Policy | None = None,
    ) -> None:
        if address is not None and "://" in address:
            raise InputError(f"ray_address must be the head's host:port, not {address!r}", "ray_address")
        self._on_change = on_change
        self._policy = policy or Policy.from_environment()
        self._pool = Pool(Runtime(address, workers, self._policy), self._policy)
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()
        self._closed = False
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_STORE_THREADS, thread_name_prefix="trslds-store"))
        self._thread = threading.Thread(target=self._loop.run_forever, name="trslds-scheduler", daemon=True)
        self._thread.start()
        self._loop.call_soon_threadsafe(self._pool.start)

    def check(self, plan: Plan, trials: Trials) -> None:
        """Raise InputError if the plan's data, `trials`, cannot be fitted so, or no node could hold a chain."""
        self._pool.check_memory(check_plan(plan, trials))

    def submit(self, job_id: str, plan: Plan) -> None:
        """Start a job, or resume it from its stores. A job that is under way goes on, to the plan's new lengths."""
        with self._lock:
            if self._closed:
                raise RuntimeError("the scheduler is closed")
            previous = self._jobs.get(job_id)
            if previous is not None and previous.plan == plan and previous.under_way:
                return
            job = self._jobs[job_id] = Job(job_id, plan, self._pool, self._on_change, previous)
            self._loop.call_soon_threadsafe(job.start)

    def status(self, job_id: str) -> JobStatus | None:
        """None for a job that this scheduler was never given, or has forgotten."""
        job = self._jobs.get(job_id)
        return None if job is None else job.status()

    def cancel(self, job_id: str) -> None:
        """Stop a job. It turns `cancelled` once its chains have committed what they drew."""
        with self._lock:
            if not self._closed and (job := self._jobs.get(job_id)) is not None:
                job.cancelled = True
                self._loop.call_soon_threadsafe(job.stop)

    def wait(self, job_id: str, timeout: float | None = None) -> JobStatus | None:
        """The status once the job has ended and writes no more, or after `timeout` seconds."""
        while (job := self._jobs.get(job_id)) is not None:
            if not job.ended.wait(timeout) or self._jobs.get(job_id) is job:
                return job.status()
        return None

    def forget(self, job_id: str) -> None:
        """Cancel a job and drop its status. Its stores stay."""
        self.cancel(job_id)
        with self._lock:
            self._jobs.pop(job_id, None)

    @property
    def ready(self) -> bool:
        return self.load().problem is None

    def load(self) -> Load:
        return Load("the scheduler is closed") if self._closed else self._pool.load()

    def close(self, grace: float = 10.0) -> None:
        """Give running chains `grace` seconds to commit, and stop Ray. Unfinished jobs keep their state."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
        asyncio.run_coroutine_threadsafe(self._shut_down(grace), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _shut_down(self, grace: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*(job.suspend() for job in list(self._jobs.values()))), grace)
        await self._pool.close()
        leftovers = asyncio.all_tasks() - {asyncio.current_task()}
        for task in leftovers:
            task.cancel()
        await asyncio.gather(*leftovers, return_exceptions=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()
