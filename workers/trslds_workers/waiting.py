"""Waits that outlast cancellation, so that a job ends only when nothing writes for it any more."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, TypeVar

from tenacity import AsyncRetrying, retry_if_exception_type, stop_after_attempt

from trslds.store import StoreError
from trslds_workers.policy import Policy

Result = TypeVar("Result")


async def see_through(work: Awaitable[Result], on_cancel: Callable[[], object] = lambda: None) -> Result:
    """Await `work`. If cancelled, call `on_cancel`, wait for `work` to end, and only then be cancelled."""
    future = asyncio.ensure_future(work)
    cancelled = False
    while not future.done():
        try:
            await asyncio.wait([future])
        except asyncio.CancelledError:
            cancelled = True
            on_cancel()
    if cancelled:
        if not future.cancelled():
            future.exception()  # marks it as seen
        raise asyncio.CancelledError
    return future.result()


async def with_store(
    policy: Policy, function: Callable[[], Result], on_cancel: Callable[[], object] = lambda: None
) -> Result:
    """Run `function` in a thread, and again if the store fails it."""

    async def attempt() -> Result:
        return await see_through(asyncio.to_thread(function), on_cancel)

    return await AsyncRetrying(
        stop=stop_after_attempt(policy.retries + 1),
        wait=lambda tries: policy.pause(tries.attempt_number),
        retry=retry_if_exception_type(StoreError),
        reraise=True,
    )(attempt)


async def together(coroutines: Iterable[Coroutine[Any, Any, Result]]) -> list[Result]:
    """Run all. The first error cancels the rest, and is raised once they have ended."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    errors: list[BaseException] = []

    def cancel_all() -> None:
        for task in tasks:
            task.cancel()

    def note(task: asyncio.Task[Result]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            if not errors:
                cancel_all()
            errors.append(error)

    for task in tasks:
        task.add_done_callback(note)
    await see_through(asyncio.gather(*tasks, return_exceptions=True), cancel_all)
    if errors:
        raise errors[0]
    return [task.result() for task in tasks]
