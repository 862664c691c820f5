"""The actors, and which job gets the next free one."""

import asyncio
import itertools
import logging
from collections import Counter
from time import monotonic

from trslds.errors import InputError
from trslds.running import machine
from trslds.version import __version__
from trslds_workers.faults import JobFailed, Lost
from trslds_workers.policy import Policy
from trslds_workers.records import Load
from trslds_workers.runtime import Runtime
from trslds_workers.shares import Actor, Share, Turn, even_out

log = logging.getLogger("trslds.workers")

_TICK_SECONDS = 0.5
# On a cluster, this many actors beyond its CPUs are asked for at a time, for the autoscaler to act on.
_DEMAND_AHEAD = 32
_SURPLUS_SECONDS = 10.0
_GIB = 1 << 30


class Pool:
    """A free actor goes to the job that holds the fewest, and among those to the one that has waited longest."""

    def __init__(self, runtime: Runtime, policy: Policy) -> None:
        self.runtime = runtime
        self.policy = policy
        self.retries = 0
        self._shares: dict[Share, None] = {}
        self._idle: list[Actor] = []
        self._starting: dict[Actor, asyncio.Task[None]] = {}
        self._numbers = itertools.count()
        self._failed_starts = 0
        self._forgiven = 0  # those before the last start that worked, or the last refusal
        self._largest_node = 0
        self._down_since: float | None = None
        self._chores: list[asyncio.Task[None]] = []
        self._due = False
        self._load = Load()

    def start(self) -> None:
        self._chores = [asyncio.create_task(self.runtime.keep_up(self._ray_changed)), asyncio.create_task(self._tick())]

    async def close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        await asyncio.gather(*self._chores, return_exceptions=True)

    def load(self) -> Load:
        return self._load

    def actors_for(self, share: Share) -> int:
        """The actors that a job can count on: those that it holds, and unless it waits in vain, the free cores."""
        free = 0 if share.waiting else max(self._load.cpus - self._load.running, 0)
        return max(len(share.held) + free, 1)

    def check_memory(self, memory: int) -> None:
        largest = max(self._largest_node, self.policy.node_memory or 0)
        if self.runtime.embedded and not largest:
            largest = machine.memory().total
        # A cluster that has shown no node yet may be about to add any.
        if 0 < largest < memory:
            raise InputError(
                f"a chain of this job needs {memory / _GIB:.1f} GiB of memory, but the largest node offers "
                f"{largest / _GIB:.1f} GiB; use fewer steps or a smaller latent_dim",
                "latent_dim",
            )

    async def acquire(self, share: Share, urgency: float) -> Actor:
        """Wait for an actor. `urgency` orders the tasks of one job, and gives it nothing over other jobs."""
        share.line_up(turn := Turn(urgency, asyncio.get_running_loop().create_future()))
        self._shares[share] = None
        self._dispatch_soon()
        try:
            return await turn.actor
        except asyncio.CancelledError:
            if turn in share.waiting:
                share.waiting.remove(turn)
                self._dispatch_soon()
            elif not turn.actor.cancelled() and turn.actor.exception() is None:
                self.release(share, turn.actor.result(), sound=True)
            raise

    def release(self, share: Share, actor: Actor, *, sound: bool) -> None:
        share.held.discard(actor)
        if sound and self.runtime.problem is None:
            actor.since, actor.make_way, actor.preemptible = monotonic(), False, False
            self._idle.append(actor)
        else:
            self.runtime.kill(actor.number)
        self._dispatch_soon()

    def _dispatch_soon(self) -> None:
        if not self._due:
            self._due = True
            asyncio.get_running_loop().call_soon(self._dispatch)

    def _dispatch(self) -> None:
        self._due = False
        self._shares = {share: None for share in self._shares if share.waiting or share.held}
        if self.runtime.problem is None:
            starved = self._hand_out()
            # Actors of other sizes would take the room that is being made.
            rivals = {share for share in self._contenders() if starved and share.memory != starved.memory}
            self._ask_for_actors([share for share in self._shares if share.waiting and share not in rivals])
        running = sum(len(share.held) for share in self._shares)
        self._load = Load(
            self.runtime.problem,
            cpus=sum(node.cpus for node in self.runtime.nodes),
            actors=running + len(self._idle),
            running=running,
            waiting=sum(len(share.waiting) for share in self._shares),
            retries=self.retries,
            restarts=self.runtime.restarts,
        )

    def _contenders(self) -> list[Share]:
        largest = max((node.memory for node in self.runtime.nodes), default=0)
        return [share for share in self._shares if share.waiting and share.memory <= largest]

    def _hand_out(self) -> Share | None:
        """Give out the idle actors. Returns a job that holds none and needs another size, for which room is made."""
        contenders = self._contenders()
        starved = None
        while contenders:
            share = min(contenders, key=Share.precedence)
            actor = next((actor for actor in reversed(self._idle) if actor.suits(share)), None)
            if actor is None and not share.held:
                starved = share
                break
            if actor is not None and not (promised := share.waiting.popleft().actor).cancelled():
                self._idle.remove(actor)
                actor.idled = monotonic() - actor.since
                actor.since = share.last_served = monotonic()
                share.held.add(actor)
                promised.set_result(actor)
            if actor is None or not share.waiting:
                contenders.remove(share)
        if self._contenders():
            self._retire(self._idle)
        return starved

    def _ask_for_actors(self, shares: list[Share]) -> None:
        demand = self._demand(shares)
        if demand:
            self._retire([actor for actor in self._starting if actor.memory not in demand])
        room = sum(node.cpus for node in self.runtime.nodes) - sum(len(share.held) for share in self._shares)
        room += 0 if self.runtime.embedded else _DEMAND_AHEAD
        asked = Counter(actor.memory for actor in self._starting)
        for memory, count in demand.items():
            for _ in range(min(count, room) - asked[memory]):
                actor = Actor(next(self._numbers), memory)
                self._starting[actor] = asyncio.create_task(self._start_actor(actor))

    @staticmethod
    def _demand(shares: list[Share]) -> Counter[int]:
        demand: Counter[int] = Counter()
        for share in shares:
            demand[share.memory] += len(share.waiting)
        return demand

    async def _start_actor(self, actor: Actor) -> None:
        failed_before = self._failed_starts
        try:
            version, host, pid = await self.runtime.ask("start", actor.number, actor.memory)
        except Lost as loss:
            # A node that dies takes every actor that waited on it along, and that is one failure.
            if self.runtime.problem is None and self._failed_starts == failed_before:
                log.warning("an actor could not start: %s", loss)
                self._failed_starts += 1
                if self._failed_starts - self._forgiven > self.policy.retries:
                    self._forgiven = self._failed_starts
                    self._refuse_all(f"no actor could start; is trslds {__version__} on every node? Ray says: {loss}")
        else:
            if version == __version__:
                self._forgiven = self._failed_starts
                actor.name, actor.since = f"{host} (process {pid})", monotonic()
                self._idle.append(actor)
            else:
                self._refuse_all(f"the worker on {host} has trslds {version}, but the service has {__version__}")
        del self._starting[actor]
        if actor not in self._idle:
            self.runtime.kill(actor.number)
        self._dispatch_soon()

    def _retire(self, actors: list[Actor]) -> None:
        for actor in list(actors):
            if actor in self._starting:
                self._starting.pop(actor).cancel()
            else:
                self._idle.remove(actor)
            self.runtime.kill(actor.number)

    def _refuse_all(self, cause: str) -> None:
        for share in self._shares:
            self._refuse(share, cause)

    @staticmethod
    def _refuse(share: Share, cause: str) -> None:
        while share.waiting:
            if not (promised := share.waiting.popleft().actor).cancelled():
                promised.set_exception(JobFailed(cause))

    def _ray_changed(self) -> None:
        self._largest_node = max([self._largest_node, *(node.memory for node in self.runtime.nodes)])
        if self.runtime.problem is None:
            self._down_since = None
        else:
            self._idle.clear()
            self._down_since = self._down_since or monotonic()
            waited = self.runtime.embedded or monotonic() - self._down_since >= self.policy.outage_seconds
            if waited and self.runtime.failed_starts > self.policy.retries:
                self._refuse_all(self.runtime.problem)
        self._dispatch_soon()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            now = monotonic()
            self._retire([actor for actor in self._idle if now - actor.since > self.policy.idle_seconds])
            demand = self._demand(list(self._shares))
            for actor in list(self._starting):
                demand[actor.memory] -= 1
                if demand[actor.memory] < 0 and now - actor.since > _SURPLUS_SECONDS:
                    self._retire([actor])
            for share in self._shares:
                try:
                    self.check_memory(share.memory)
                except InputError as error:
                    self._refuse(share, str(error))
            if not self._starting_here():
                even_out(list(self._shares), self._contenders(), now - self.policy.turn_seconds)
            self._dispatch_soon()

    def _starting_here(self) -> bool:
        """Whether an actor is only now starting on a free CPU, which makes it needless to stop a chain."""
        busy = sum(len(share.held) for share in self._shares)
        recent = any(monotonic() - actor.since < _SURPLUS_SECONDS for actor in self._starting)
        return recent and busy < sum(node.cpus for node in self.runtime.nodes)
