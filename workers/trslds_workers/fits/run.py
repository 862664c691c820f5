"""One fit on the pool: its search, and then its chains, round after round until it has all that it wants."""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

from trslds.running import Progress
from trslds.store import FitStore
from trslds_workers.attempts import Attempts
from trslds_workers.fits.pace import Timings, Work, effort_of, share_done
from trslds_workers.fits.preparing import Stored, end_search
from trslds_workers.pool import Pool
from trslds_workers.records import ChainStatus, FitStatus, State
from trslds_workers.shares import Share
from trslds_workers.tasks import Assess, Sample, Score, Search, Task
from trslds_workers.waiting import together, with_store


class FitRun:
    """`on_work` hears of each task that reaches an actor."""

    def __init__(self, stored: Stored, pool: Pool, share: Share, on_work: Callable[[], None]) -> None:
        self.stored = stored
        self.id = f"{share.job_id}-{stored.name}"
        self.state: State = "queued"
        self.error: str | None = None
        self._pool = pool
        self._share = share
        self._on_work = on_work
        self._wanted = stored.wanted
        self._chains = [Progress(iteration, iteration) for iteration in stored.iterations]
        self._on_actor: dict[int, bool] = {}
        self._timings = Timings()
        self._search_left = stored.search

    @property
    def _last(self) -> int:
        return self.stored.spec.warmup + self._wanted

    @property
    def _urgency(self) -> float:
        """A sweep's costliest fit goes first at every stage, so that no long task is left to run alone at the end."""
        return effort_of(self.stored.spec)

    def work(self, data: float) -> Work:
        """`data` is its steps, relative to those of the job's other fits."""
        done, ended = [chain.done for chain in self._chains], self.state in ("succeeded", "failed")
        effort = data * effort_of(self.stored.spec)
        search = self._search_left, self.stored.search
        return Work(effort, self._last, done, self.stored.fold is not None, ended, self._timings, *search)

    async def sample(self) -> None:
        location = self.stored.location
        if self.stored.search:
            await self._search()
        while True:
            await together(self._chain(at) for at, chain in enumerate(self._chains) if chain.committed < self._last)
            if self._wanted >= self.stored.spec.draw_cap and len(self._chains) >= self.stored.spec.chain_cap:
                return
            if (wanted := await self.run(Assess(location))) == (self._wanted, len(self._chains)):
                return
            await with_store(self._pool.policy, lambda: FitStore.open(location).want(*wanted))
            self._wanted = wanted[0]
            self._chains = self._chains + [Progress(0, 0)] * (wanted[1] - len(self._chains))

    async def run(self, task: Task) -> Any:
        def watch(on_actor: bool, _: Progress | None) -> None:
            if isinstance(task, Score):
                self._timings.note_score(on_actor, monotonic())
            self._note()

        # Ahead of the waiting chains, or a sweep would leave all its scores to the end, with no idea of their length.
        urgency = math.inf if isinstance(task, Score) else self._urgency
        return await Attempts(self._pool, self._share, task, watch).result(urgency)

    async def _search(self) -> None:
        location, done = self.stored.location, 0

        def watch(on_actor: bool, progress: Progress | None) -> None:
            nonlocal done
            before, done = done, progress.done if progress else 0
            self._timings.note_chain("search", on_actor, before, done, monotonic())
            if progress is not None:
                self._search_left = max(self.stored.search - done, 0)
            self._note()

        found = await Attempts(self._pool, self._share, Search(location), watch).result(self._urgency)
        # The store's options change here in the scheduler, where no lost worker can come back to redo it.
        spec, memory = await with_store(self._pool.policy, lambda: end_search(location, found))
        self.stored, self._search_left = self.stored._replace(spec=spec), 0
        if memory > self._share.memory:
            self._share.memory = memory
            self._pool.check_memory(memory)

    async def _chain(self, index: int) -> None:
        def watch(on_actor: bool, progress: Progress | None) -> None:
            before = self._chains[index]
            self._on_actor[index] = on_actor
            # Off its actor, a chain is as far as its last commit.
            self._chains[index] = progress or Progress(before.committed, before.committed)
            self._timings.note_chain(index, on_actor, before.done, self._chains[index].done, monotonic())
            self._note()

        task = Sample(self.stored.location, index, self._pool.policy.commit_seconds)
        await Attempts(self._pool, self._share, task, watch).result(self._urgency)

    def _note(self) -> None:
        if self.state == "queued":
            self.state = "running"
        self._on_work()

    def status(self) -> FitStatus:
        spec, last = self.stored.spec, self._last
        waiting: State = "queued" if self.state in ("queued", "running") else self.state
        chains = tuple(
            ChainStatus(
                "succeeded" if chain.committed >= last else "running" if self._on_actor.get(index) else waiting,
                chain.done,
                last,
                max(chain.committed - spec.warmup, 0),
            )
            for index, chain in enumerate(self._chains)
        )
        progress = min(share_done([self.work(1)._replace(is_scored=False, ended=False)]), 1.0)
        place = (self.id, self.stored.location, spec.latent_dim, spec.leaves, spec.lam, self.stored.fold)
        return FitStatus(*place, self.state, progress, self.error, chains)
