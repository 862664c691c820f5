"""Who holds which actors, and who must give one up."""

import asyncio
import bisect
from collections import Counter, deque
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple


@dataclass(eq=False)
class Actor:
    number: int
    memory: int
    since: float = field(default_factory=monotonic)  # when it was asked for, or last changed hands
    name: str = ""
    idled: float = 0.0  # seconds between its last task and this one
    preemptible: bool = False
    make_way: bool = False

    def suits(self, share: "Share") -> bool:
        return share.memory <= self.memory <= 2 * share.memory


class Turn(NamedTuple):
    """A task's place in its job's queue."""

    urgency: float
    actor: asyncio.Future[Actor]


@dataclass(eq=False)
class Share:
    """One job's claim on the pool."""

    job_id: str
    memory: int = 0
    waiting: deque[Turn] = field(default_factory=deque)
    held: set[Actor] = field(default_factory=set)
    last_served: float = 0.0

    def precedence(self) -> tuple[int, float]:
        return len(self.held), self.last_served

    def line_up(self, turn: Turn) -> None:
        """Behind those that are at least as urgent."""
        bisect.insort(self.waiting, turn, key=lambda each: -each.urgency)


def even_out(shares: list[Share], waiting: list[Share], started_before: float) -> None:
    """Ask chains to commit and make way, until no waiting job holds two actors fewer than another job does."""
    if any(actor.make_way for share in shares for actor in share.held):
        return
    change: Counter[Share] = Counter()

    def holds(share: Share) -> int:
        return len(share.held) + change[share]

    while wanting := [share for share in waiting if change[share] < len(share.waiting)]:
        poor, rich = min(wanting, key=holds), max(shares, key=holds)
        # An actor of the wrong size is worth freeing only for a job that has none at all.
        useful = (actor for actor in rich.held if actor.suits(poor) or not holds(poor))
        ripe = [actor for actor in useful if actor.preemptible and not actor.make_way and actor.since <= started_before]
        if not ripe or holds(rich) - holds(poor) < 2:
            return
        ripe[0].make_way = True
        change[rich] -= 1
        change[poor] += 1
