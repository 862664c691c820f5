"""One fit on the pool: its tasks, round after round, and how far they have come."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Any

from trslds.finishing.tasks import Sample, Score, Search, Task, next_tasks
from trslds.running import Progress
from trslds.store import FitStore
from trslds_workers.attempts import Attempts
from trslds_workers.fits.pace import Timings, Work, effort_of, share_done
from trslds_workers.fits.preparing import Standing, Stored, actor_memory
from trslds_workers.pool import Pool
from trslds_workers.records import ChainStatus, FitStatus, State
from trslds_workers.shares import Share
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
        self._on_actor: dict[int, bool] = {}
        self._timings = Timings()
        self._searched = 0
        self._stand(stored.standing)

    def _stand(self, standing: Standing) -> None:
        self._spec, self._last = standing.spec, standing.spec.warmup + standing.wanted
        self._chains = [Progress(iteration, iteration) for iteration in standing.iterations]
        self._search = standing.search

    def work(self, data: float) -> Work:
        """`data` is its steps, relative to those of the job's other fits."""
        done, ended = [chain.done for chain in self._chains], self.state in ("succeeded", "failed")
        search = max(self._search - self._searched, 0), self.stored.standing.search
        scored = self.stored.fold is not None
        return Work(data * effort_of(self._spec), self._last, done, scored, ended, self._timings, *search)

    async def sample(self) -> None:
        results: list[Any] = []
        while tasks := await self._next_tasks(results):
            results = await together(map(self.run, tasks))

    async def _next_tasks(self, results: list[Any]) -> Sequence[Task]:
        def look() -> tuple[Sequence[Task], Standing, int]:
            store = FitStore.open(self.stored.location)
            tasks = next_tasks(store, results, self._pool.policy.commit_seconds)
            # The search may have found a larger model than the job was given room for.
            found = self._search and not store.searching
            return tasks, Standing.of(store), actor_memory(store.trials, store.spec) if found else 0

        tasks, standing, memory = await with_store(self._pool.policy, look)
        self._stand(standing)
        if memory > self._share.memory:
            self._share.memory = memory
            self._pool.check_memory(memory)
        return tasks

    async def run(self, task: Task) -> Any:
        # The costliest fit goes first, so that no long task is left to run alone at the end. But scores go ahead of
        # the waiting chains, or a sweep would leave them all to the end, with no idea of their length.
        urgency = math.inf if isinstance(task, Score) else effort_of(self._spec)
        order = task, self.stored.location
        return await Attempts(self._pool, self._share, order, partial(self._watch, task)).result(urgency)

    def _watch(self, task: Task, on_actor: bool, progress: Progress | None) -> None:
        match task:
            case Score():
                self._timings.note_score(on_actor, monotonic())
            case Search():
                done = progress.done if progress else 0
                self._timings.note_chain("search", on_actor, self._searched, done, monotonic())
                self._searched = done if on_actor else self._searched
            case Sample(index):
                before, self._on_actor[index] = self._chains[index], on_actor
                # Off its actor, a chain is as far as its last commit.
                self._chains[index] = progress or Progress(before.committed, before.committed)
                self._timings.note_chain(index, on_actor, before.done, self._chains[index].done, monotonic())
        if self.state == "queued":
            self.state = "running"
        self._on_work()

    def status(self) -> FitStatus:
        spec, last = self._spec, self._last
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
        return FitStatus(*place, self.state, progress, self.error, chains, self.stored.surrogate)
