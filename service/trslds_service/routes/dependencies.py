"""What FastAPI hands to the routes."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress
from typing import Annotated

from fastapi import Depends, Request

from trslds.fitted import Fit
from trslds.interruption import interruptible
from trslds_service.problems import Problem
from trslds_service.service import Service

# Requests of each kind at once. They bound the memory, and leave some of the server's 40 threads free for polling.
_WIDTHS = {"reading": 2, "checking": 2, "deleting": 4, "querying": 8, "computing": 4, "drawing": 2}


class Lanes(dict[str, asyncio.Semaphore]):
    def __init__(self) -> None:
        super().__init__({name: asyncio.Semaphore(width) for name, width in _WIDTHS.items()})


def lane(name: str) -> Callable[[Request], AsyncIterator[None]]:
    """A dependency that waits its turn without holding a thread, and stops a query whose client has hung up."""

    async def take_turn(request: Request) -> AsyncIterator[None]:
        with interruptible() as stop:
            watch = asyncio.create_task(_until_hung_up(request))
            # It also ends with the request, which a service that is stopping may give up on.
            watch.add_done_callback(lambda _: stop.set())
            try:
                async with request.app.state.lanes[name]:
                    yield
            finally:
                watch.cancel()

    return take_turn


async def _until_hung_up(request: Request) -> None:
    """FastAPI has read the body by now, if the route takes one."""
    with suppress(Problem):  # a body past the limits, on a route that takes none
        while (await request.receive())["type"] != "http.disconnect":
            pass


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def unless_deleted(request: Request, service: TheService) -> Iterator[None]:
    """For a route that reads a job's stores."""
    with service.fits.reading(request.path_params.get("fit_id") or request.path_params["job_id"]):
        yield


def _fit(fit_id: str, service: TheService) -> Fit:
    return service.fits.get(fit_id)


TheFit = Annotated[Fit, Depends(_fit)]
