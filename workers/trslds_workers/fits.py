"""One fit on the pool: its chains, round after round until it has the draws that it wants."""

from collections.abc import Callable
from typing import Any

from trslds.running import Progress
from trslds.store import FitStore
from trslds_workers.attempts import Attempts
from trslds_workers.pool import Pool
from trslds_workers.preparing import Stored
from trslds_workers.records import ChainStatus, FitStatus, State
from trslds_workers.shares import Share
from trslds_workers.tasks import Assess, Sample, Task
from trslds_workers.waiting import together, with_store


class FitRun:
    """`on_work` hears of each task that reaches an actor, and of the iterations that it has newly done."""

    def __init__(self, stored: Stored, pool: Pool, share: Share, on_work: Callable[[int], None]) -> None:
        self.stored = stored
        self.id = f"{share.job_id}-{stored.name}"
        self.state: State = "queued"
        self.error: str | None = None
        self._pool = pool
        self._share = share
        self._on_work = on_work
        self._wanted = stored.wanted
        self._chains = [Progress(iteration, iteration) for iteration in stored.iterations]
        self._on_actor = [False] * len(self._chains)

    @property
    def _last(self) -> int:
        return self.stored.spec.warmup + self._wanted

    @property
    def iterations(self) -> int:
        return self._last * len(self._chains)

    @property
    def iterations_left(self) -> int:
        return 0 if self.state == "failed" else sum(max(self._last - chain.done, 0) for chain in self._chains)

    async def sample(self) -> None:
        location = self.stored.location
        while True:
            await together(self._chain(at) for at, chain in enumerate(self._chains) if chain.committed < self._last)
            if self._wanted >= self.stored.spec.draw_cap:
                return
            if (wanted := await self.run(Assess(location))) == self._wanted:
                return
            await with_store(self._pool.policy, lambda: FitStore.open(location).want(wanted))
            self._wanted = wanted

    async def run(self, task: Task) -> Any:
        return await Attempts(self._pool, self._share, task, lambda _on_actor, _progress: self._note(0)).result()

    async def _chain(self, index: int) -> None:
        def watch(on_actor: bool, progress: Progress | None) -> None:
            before = self._chains[index]
            self._on_actor[index] = on_actor
            # Off its actor, a chain is as far as its last commit.
            self._chains[index] = progress or Progress(before.committed, before.committed)
            self._note(max(self._chains[index].done - before.done, 0))

        task = Sample(self.stored.location, index, self._pool.policy.commit_seconds)
        await Attempts(self._pool, self._share, task, watch).result()

    def _note(self, iterations: int) -> None:
        if self.state == "queued":
            self.state = "running"
        self._on_work(iterations)

    def status(self) -> FitStatus:
        spec, last = self.stored.spec, self._last
        waiting: State = "queued" if self.state in ("queued", "running") else self.state
        chains = tuple(
            ChainStatus(
                "succeeded" if chain.committed >= last else "running" if on_actor else waiting,
                chain.done,
                last,
                max(chain.committed - spec.warmup, 0),
            )
            for chain, on_actor in zip(self._chains, self._on_actor, strict=True)
        )
        progress = min(sum(chain.iteration for chain in chains) / self.iterations, 1.0)
        place = (self.id, self.stored.location, spec.latent_dim, spec.leaves, spec.lam, self.stored.fold)
        return FitStatus(*place, self.state, progress, self.error, chains)
