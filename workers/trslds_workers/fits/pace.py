"""How far a job has come, and how long the rest will take."""

import heapq
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, Self

from trslds.spec import Spec

# A start or a score this far past its estimate, as when it compiles, leaves no ground for any estimate.
_OVERRUN_FACTOR, _OVERRUN_SECONDS = 2, 5


def effort_of(spec: Spec) -> float:
    """Roughly in proportion to the time of an iteration on given data."""
    return (spec.leaves + 1) * (spec.latent_dim + 2)


class Timings:
    """The seconds that a fit's parts have taken on an actor. Waiting for one does not count."""

    def __init__(self) -> None:
        self.start: float | None = None  # the quickest, since the first may have had to compile
        self.score: float | None = None
        self.score_began: float | None = None
        self.heard: dict[int | str, float] = {}  # when each running chain or search began, or last moved
        self._moving: set[int | str] = set()
        self._iterations, self._seconds = 0, 0.0

    @property
    def iteration(self) -> float | None:
        return self._seconds / self._iterations if self._iterations else None

    def note_chain(self, chain: int | str, on_actor: bool, before: int, done: int, now: float) -> None:
        if not on_actor:
            self.heard.pop(chain, None)
            self._moving.discard(chain)
            return
        seconds = now - self.heard.setdefault(chain, now)
        if done <= before:
            return
        if chain in self._moving:
            self._iterations, self._seconds = self._iterations + done - before, self._seconds + seconds
        elif not before and isinstance(chain, int):
            self.start = min(seconds, self.start or seconds)
        self.heard[chain] = now
        self._moving.add(chain)

    def note_score(self, on_actor: bool, now: float) -> None:
        if not on_actor and self.score_began is not None:
            self.score = now - self.score_began
        self.score_began = now if on_actor else None


class Work(NamedTuple):
    """One fit, as it stands."""

    effort: float
    iterations: int  # that each chain is to reach
    done: Sequence[int]  # by chain
    is_scored: bool
    ended: bool
    timings: Timings
    search_left: int = 0  # sweeps of the search for its options
    search_sweeps: int = 0  # that the whole search takes

    def again(self, data: float) -> Self:
        """The same model from the start, on `data` times as many steps."""
        fresh = self._replace(done=[0] * len(self.done), search_left=self.search_sweeps)
        return fresh._replace(effort=data * self.effort, is_scored=False, ended=False, timings=Timings())

    @property
    def searched(self) -> int:
        return self.search_sweeps - self.search_left


def share_done(fits: Sequence[Work]) -> float:
    """It rests on no clock, so a restart keeps it. A score counts as one more chain."""
    whole = [fit.effort * (fit.iterations * (len(fit.done) + fit.is_scored) + fit.search_sweeps) for fit in fits]
    done = [
        part if fit.ended else fit.effort * (sum(fit.done) + fit.searched)
        for fit, part in zip(fits, whole, strict=True)
    ]
    return sum(done) / sum(whole)


class _Costs(NamedTuple):
    """Seconds for a unit of effort."""

    start: float | None = None
    iteration: float | None = None
    score: float | None = None

    def with_those_of(self, fit: Work) -> "_Costs":
        timed = (fit.timings.start, fit.timings.iteration, fit.timings.score)
        return _Costs(*(usual if own is None else own / fit.effort for own, usual in zip(timed, self, strict=True)))


def seconds_left(stages: Sequence[Sequence[Work]], actors: int, now: float) -> float | None:
    """Play out the rest of the job, a stage after the other. What a fit has not timed, it takes from those before."""
    # Fits need not run in their order, so where none before has timed a thing, a later one stands in.
    total, costs = 0.0, reduce(_Costs.with_those_of, reversed([fit for fits in stages for fit in fits]), _Costs())
    for fits in stages:
        free_at = [0.0] * actors
        for fit in fits:
            costs = costs.with_those_of(fit)
            if (tasks := _tasks_left(fit, costs, now)) is None:
                return None
            for seconds in tasks:
                heapq.heapreplace(free_at, free_at[0] + seconds)
        total += max(free_at)
    return total


def _tasks_left(fit: Work, costs: _Costs, now: float) -> list[float] | None:
    if fit.ended:
        return []
    if costs.iteration is None:
        return None
    iteration, start = fit.effort * costs.iteration, fit.effort * (costs.start or 0)
    tasks = [iteration * fit.search_left] * bool(fit.search_left)
    for chain, done in enumerate(fit.done):
        if (starting := 0 if done else _rest_of(start, fit.timings.heard.get(chain), now)) is None:
            return None
        tasks.append(starting + iteration * max(fit.iterations - done, 0))
    if fit.is_scored:
        score = iteration * fit.iterations if costs.score is None else fit.effort * costs.score
        if (scoring := _rest_of(score, fit.timings.score_began, now)) is None:
            return None
        tasks[-1] += scoring  # it follows the last chain
    return tasks


def _rest_of(estimate: float, began: float | None, now: float) -> float | None:
    taken = 0 if began is None else now - began
    return None if taken > _OVERRUN_FACTOR * estimate + _OVERRUN_SECONDS else max(estimate - taken, 0)
