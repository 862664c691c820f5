"""Seeing one task through: on whichever actor is free, again after a failure, and to a clean stop."""

import asyncio
import logging
import math
from collections.abc import Callable
from time import monotonic
from typing import Any

from trslds.finishing.tasks import Sample
from trslds.running import Progress
from trslds_workers.actor import Order, Reply
from trslds_workers.faults import FitFailed, JobFailed, Lost
from trslds_workers.pool import Pool
from trslds_workers.shares import Actor, Share
from trslds_workers.waiting import see_through

log = logging.getLogger("trslds.workers")

_POLL_SECONDS = 0.25
# With many actors each is asked less often, so that the driver never handles more calls than this.
_POLLS_A_SECOND = 100

Watcher = Callable[[bool, Progress | None], None]


class Attempts:
    """`watch` hears whether the task is on an actor, and how far its chain has come."""

    def __init__(self, pool: Pool, share: Share, order: Order, watch: Watcher) -> None:
        self._pool = pool
        self._policy = pool.policy
        self._share = share
        self._order = order
        self._watch = watch
        self._failures = 0  # in a row, with no commit in between
        self._committed: int | None = None
        self._answered = False  # by the current actor
        self._cancelled = False

    async def result(self, urgency: float) -> Any:
        """The task's result. If cancelled, this waits until the chain has committed what it drew."""
        while True:
            actor = await self._pool.acquire(self._share, urgency)
            urgency = math.inf  # what has begun goes on first
            try:
                reply = await see_through(self._follow(actor), self._cancel)
            except Lost as loss:
                # One that died while idle says nothing of this task, and a lost node may leave many such.
                if self._answered or actor.idled < _POLL_SECONDS:
                    await self._retry_or_raise(FitFailed, f"the worker on {actor.name} was lost: {loss}")
                continue
            if reply.failure is None:
                if reply.result is not False:
                    return reply.result
            elif reply.failure.of_store:
                await self._retry_or_raise(JobFailed, f"on {actor.name}, {reply.failure.cause}")
            else:
                if reply.failure.trace is not None:
                    log.error(reply.failure.trace, extra={"job": self._share.job_id})
                # The same seed would fail in the same way again.
                raise FitFailed(reply.failure.cause)

    def _cancel(self) -> None:
        self._cancelled = True

    async def _retry_or_raise(self, fault: type[Exception], cause: str) -> None:
        self._failures += 1
        if self._failures > self._policy.retries:
            raise fault(f"{cause} (try {self._failures} of {self._failures})")
        self._pool.retries += 1
        log.warning("trying again, since %s", cause, extra={"job": self._share.job_id})
        await asyncio.sleep(self._policy.pause(self._failures))

    async def _follow(self, actor: Actor) -> Reply:
        sound = self._answered = actor.preemptible = False
        self._watch(True, None)
        try:
            reply, deadline = await self._advance(actor, self._order), math.inf
            while not reply.ended:
                if monotonic() > deadline:
                    raise Lost("it did not stop in time")
                if self._cancelled:  # the actor hears of it only now
                    deadline = min(deadline, monotonic() + self._policy.stop_seconds)
                reply = await self._advance(actor, None)
            sound = True
            return reply
        finally:
            self._watch(False, None)
            self._pool.release(self._share, actor, sound=sound)

    async def _advance(self, actor: Actor, order: Order | None) -> Reply:
        stop = actor.make_way or self._cancelled
        seconds = max(_POLL_SECONDS, self._pool.load().running / _POLLS_A_SECOND)
        try:
            async with asyncio.timeout(seconds + self._policy.silence_seconds):
                reply: Reply = await self._pool.runtime.ask("advance", actor.number, order, stop, seconds)
        except TimeoutError:
            raise Lost(f"it has not answered for {self._policy.silence_seconds:g} s") from None
        self._answered = True
        if reply.progress is not None:
            if self._committed is not None and reply.progress.committed > self._committed:
                self._failures = 0
            self._committed = reply.progress.committed
            # A search would be lost, where iterations are committed.
            actor.preemptible = isinstance(self._order[0], Sample) and reply.progress.done > 0
            self._watch(True, reply.progress)
        return reply
