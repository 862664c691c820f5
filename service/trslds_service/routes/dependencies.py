"""What FastAPI hands to the routes."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import Annotated

from fastapi import Depends, Request

from trslds.fitted import Fit
from trslds_service.service import Service

# Requests of each kind at once. They bound the memory, and leave some of the server's 40 threads free for polling.
_WIDTHS = {"reading": 2, "checking": 2, "deleting": 4, "querying": 8, "computing": 4, "drawing": 2}


class Lanes(dict[str, asyncio.Semaphore]):
    def __init__(self) -> None:
        super().__init__({name: asyncio.Semaphore(width) for name, width in _WIDTHS.items()})


def lane(name: str) -> Callable[[Request], AsyncIterator[None]]:
    """A dependency that waits its turn without holding a thread."""

    async def take_turn(request: Request) -> AsyncIterator[None]:
        async with request.app.state.lanes[name]:
            yield

    return take_turn


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def _fit(fit_id: str, service: TheService) -> Fit:
    return service.fits.get(fit_id)


TheFit = Annotated[Fit, Depends(_fit)]
